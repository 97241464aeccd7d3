/** Joins the parts: each change of the system is solved, and the open panel shows it. */

import { solve } from "./model/oracle.js";
import { learningPanel } from "./panels/learning.js";
import { livePanel } from "./panels/live.js";
import { paintingPanel } from "./panels/painting.js";
import { policiesPanel } from "./panels/policies.js";
import { puzzlesPanel } from "./panels/puzzles.js";
import { solvingPanel } from "./panels/solving.js";
import { showSystem } from "./panels/system.js";
import { byId, onClick, SETTINGS } from "./widgets/dom.js";
import { makeTabs } from "./widgets/tabs.js";

/** @type {Record<string, Panel>} */
const panels = {
  policies: policiesPanel(),
  solving: solvingPanel(),
  painting: paintingPanel(),
  live: livePanel(),
  learning: learningPanel(),
  puzzles: puzzlesPanel((system) => {
    showSystem(system, onChange);
    openPanel("policies");
  }),
};

/** The panels that show the present system. The others catch up when they are opened. */
const current = new Set();
/** @type {Solved | undefined} */ let solved;
let opened = "";

function refresh() {
  for (const panel of Object.values(panels)) panel.pause?.();
  if (!solved || current.has(opened)) return;
  panels[opened].load(solved);
  current.add(opened);
}

/** No figure stays in view if the system cannot be solved. @param {System} system */
function onChange(system) {
  current.clear();
  byId("failure").textContent = "";
  try {
    solved = solve(system);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    solved = undefined;
    byId("failure").textContent = error.message;
  }
  byId("panels").hidden = !solved;
  refresh();
}

const openPanel = makeTabs(Object.keys(panels), (name) => {
  opened = name;
  // The queues may be running under the painted policy, which is about to change.
  if (name === "painting") current.delete("live");
  // On a phone the sliders cover a part of the page, which the other panels need.
  if (matchMedia("(max-width: 50rem)").matches)
    byId("system").toggleAttribute("open", name === "policies");
  refresh();
});
onClick("reset", () => showSystem(SETTINGS.system, onChange));
showSystem(SETTINGS.system, onChange);
