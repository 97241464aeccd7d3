/** A drawing of the queues, with a lane for each action. */

import { ACTIONS } from "../model/mdp.js";
import { SETTINGS, svg } from "./dom.js";

const [WIDTH, LANE, ENTRANCE, EXIT] = [400, 66, 72, 394];
const LARGEST_PLACE = 28;
const rough = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** Outsourcing has the lowest lane. @param {number} action */
function middleOf(action) {
  return ((action + 2) % 3) * LANE + 44;
}

/**
 * Servers are squares at the far end, and the places for waiting are circles before them.
 * @param {ServerNode} node @param {number} jobs @param {number} action @param {number} pitch
 */
function places(node, jobs, action, pitch) {
  const [y, side] = [middleOf(action), 0.84 * pitch];
  return Array.from({ length: node.capacity }, (_, n) => {
    const x = EXIT - (n + 0.5) * pitch;
    const look = { class: n < jobs ? "job" : "place", fill: SETTINGS.fills[action] };
    if (n >= node.servers) return svg("circle", { cx: x, cy: y, r: 0.45 * side, ...look });
    return svg("rect", { x: x - side / 2, y: y - side / 2, width: side, height: side, ...look });
  });
}

/**
 * @param {HTMLElement} place @param {System} system @param {number[]} jobs
 * @param {{ served: number[], refunded: number[], outsourced: number }} counts
 * @param {number | undefined} last The latest action, or none while a job waits to be routed.
 */
export function drawLanes(place, { nodes }, jobs, counts, last) {
  const longest = Math.max(...nodes.map((node) => node.capacity));
  const pitch = Math.min((EXIT - ENTRANCE) / longest, LARGEST_PLACE);
  const picture = svg("svg", {
    viewBox: `0 0 ${WIDTH} ${3 * LANE}`,
    role: "img",
    "aria-label": nodes.map((node, k) => `${node.name} holds ${jobs[k]}`).join(" and "),
  });
  const source = middleOf(2);
  for (const a of ACTIONS) {
    const y = middleOf(a);
    const end = a ? EXIT - nodes[a - 1].capacity * pitch : ENTRANCE;
    const d = `M16 ${source}C46 ${source} 36 ${y} ${ENTRANCE - 6} ${y}H${end - 3}`;
    picture.append(svg("path", { d, class: a === last ? "route taken" : "route" }));
  }
  nodes.forEach((node, k) => {
    const y = middleOf(k + 1) - 25;
    const tally = `${rough(counts.served[k])} served, ${rough(counts.refunded[k])} refunded`;
    picture.append(
      svg("text", { x: ENTRANCE - 6, y, class: "start" }, node.name),
      svg("text", { x: EXIT, y, class: "end" }, tally),
      ...places(node, jobs[k], k + 1, pitch),
    );
  });
  const outside = `${rough(counts.outsourced)} outsourced`;
  picture.append(
    svg("text", { x: ENTRANCE + 2, y: middleOf(0), class: "start" }, outside),
    svg("circle", { cx: 16, cy: source, r: 13, class: "job", fill: "#fff" }),
    svg("text", { x: 16, y: source }, last === undefined ? "?" : ""),
  );
  place.replaceChildren(picture);
}
