/** The sliders that describe the system. */

import { byId, field, html, SETTINGS } from "../widgets/dom.js";
import { fixed } from "../widgets/figures.js";
import { around, Slider, steps } from "../widgets/slider.js";

const MOST_SERVERS = 12;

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
  const rates = around(node.serviceRate);
  const rate = new Slider(
    `rate-${number}`,
    "Rate of a server",
    rates,
    node.serviceRate,
    (value) => {
      node.serviceRate = value;
      changed();
    },
  );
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

  /**
   * @param {"arrivalRate" | "abandonmentRate" | "outsourcingCost"} name
   * @param {string} label @param {number[]} values
   */
  function slider(name, label, values) {
    return new Slider(name, label, values, system[name], (value) => {
      system[name] = value;
      changed();
    }).element;
  }

  byId("job-sliders").replaceChildren(
    slider("arrivalRate", "Arrival rate", around(system.arrivalRate)),
    slider("abandonmentRate", "Abandonment rate", around(system.abandonmentRate)),
    slider("outsourcingCost", "Outsourcing cost", steps(0, 100, 100)),
  );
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
