/** The sliders that describe the system. */

import { byId, field, html, SETTINGS } from "../widgets/dom.js";
import { fixed } from "../widgets/figures.js";
import { around, Slider, steps } from "../widgets/slider.js";

const MOST_SERVERS = 12;
/** What each rate is called, and its mean time. */
const LABELS = {
  arrivalRate: ["Arrival rate", "Time between jobs"],
  abandonmentRate: ["Abandonment rate", "Mean patience"],
  serviceRate: ["Rate of a server", "Service time"],
};

/**
 * A slider that shows a rate as the system's file gave it, which may be as a mean time.
 * @param {string} id @param {keyof typeof LABELS} kind @param {number} rate
 * @param {(rate: number) => void} onChange
 */
function rateSlider(id, kind, rate, onChange) {
  const unit = SETTINGS.units[kind];
  if (!unit) return new Slider(id, LABELS[kind][0], around(rate), rate, onChange);
  const { isTime, name, seconds } = unit;
  const label = isTime ? `${LABELS[kind][1]}, ${name}` : `${LABELS[kind][0]}, per ${name}`;
  const shown = Number((isTime ? 1 / (rate * seconds) : rate * seconds).toPrecision(12));
  return new Slider(id, label, around(shown), shown, (value) =>
    onChange((isTime ? 1 / value : value) / seconds),
  );
}

/**
 * A node needs a place for each server, so either slider can push the other.
 * @param {ServerNode} node @param {number} number @param {() => void} changed
 */
function nodeControls(node, number, changed) {
  const counts = steps(1, Math.max(MOST_SERVERS, node.servers));
  const servers = new Slider(`servers-${number}`, "Servers", counts, node.servers, (value) => {
    Object.assign(node, { servers: value, capacity: Math.max(node.capacity, value) });
    capacity.set(node.capacity);
    changed();
  });
  const rate = rateSlider(`rate-${number}`, "serviceRate", node.serviceRate, (value) => {
    node.serviceRate = value;
    changed();
  });
  const sizes = steps(1, SETTINGS.maxCapacity);
  const capacity = new Slider(`capacity-${number}`, "Most jobs", sizes, node.capacity, (value) => {
    Object.assign(node, { capacity: value, servers: Math.min(node.servers, value) });
    servers.set(node.servers);
    changed();
  });
  const sliders = [servers, rate, capacity].map((slider) => slider.element);
  return html("fieldset", {}, html("legend", {}, node.name), ...sliders);
}

/**
 * Set the controls to a system, and report that one and each that the reader makes of it.
 * @param {System} start @param {(system: System) => void} onChange
 */
export function showSystem(start, onChange) {
  const system = structuredClone(start);

  function changed() {
    const throughput = system.nodes.reduce((sum, node) => sum + node.servers * node.serviceRate, 0);
    byId("load").textContent = `load ${fixed(system.arrivalRate / throughput, 2)}`;
    onChange(structuredClone(system));
  }

  /** @param {"arrivalRate" | "abandonmentRate" | "outsourcingCost"} name */
  function setter(name) {
    return (/** @type {number} */ value) => {
      system[name] = value;
      changed();
    };
  }

  const rates = /** @type {const} */ (["arrivalRate", "abandonmentRate"]);
  const cost = "outsourcingCost";
  const sliders = [
    ...rates.map((name) => rateSlider(name, name, system[name], setter(name))),
    new Slider(cost, "Outsourcing cost", steps(0, 100, 100), system[cost], setter(cost)),
  ];
  byId("job-sliders").replaceChildren(...sliders.map((slider) => slider.element));
  byId("node-sliders").replaceChildren(
    ...system.nodes.map((node, k) => nodeControls(node, k + 1, changed)),
  );
  const deadline = field("deadline");
  deadline.value = system.deadline;
  deadline.onchange = () => {
    system.deadline = deadline.value;
    changed();
  };
  changed();
}
