/** Joins the parts: each change of the system is solved, and the open panel shows it.
 * The address always holds the open panel, the system and the painting. */

import { readLink, writeLink } from "./model/link.js";
import { solve } from "./model/oracle.js";
import { learningPanel } from "./panels/learning.js";
import { livePanel } from "./panels/live.js";
import { painting, paintingPanel, replacePainting } from "./panels/painting.js";
import { policiesPanel } from "./panels/policies.js";
import { puzzlesPanel } from "./panels/puzzles.js";
import { solvingPanel } from "./panels/solving.js";
import { showSystem } from "./panels/system.js";
import { byId, field, onClick, SETTINGS } from "./widgets/dom.js";
import { makeTabs } from "./widgets/tabs.js";

/** @type {Record<string, Panel>} */
const panels = {
  policies: policiesPanel(),
  solving: solvingPanel(),
  painting: paintingPanel(noteChange),
  live: livePanel(),
  learning: learningPanel(),
  puzzles: puzzlesPanel((system) => {
    showSystem(system, onChange);
    tabs.open("policies");
  }),
};

/** The panels that show the present system. The others catch up when they are opened. */
const current = new Set();
/** @type {Solved | undefined} */ let solved;
let [opened, shown, timer] = ["", SETTINGS.system, 0];
const QUIET_MILLISECONDS = 200;

function writeAddress() {
  clearTimeout(timer);
  history.replaceState(null, "", `#/${opened}?${writeLink(shown, painting)}`);
}

/** A browser limits how often the address may change, so this waits for a pause. */
function noteChange() {
  clearTimeout(timer);
  timer = setTimeout(writeAddress, QUIET_MILLISECONDS);
  byId("link-copy").hidden = true;
}

function refresh() {
  for (const panel of Object.values(panels)) panel.pause?.();
  if (!solved || current.has(opened)) return;
  panels[opened].load(solved);
  current.add(opened);
}

/** No figure stays in view if the system cannot be solved. @param {System} system */
function onChange(system) {
  shown = system;
  noteChange();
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

const tabs = makeTabs(Object.keys(panels), (name) => {
  opened = name;
  noteChange();
  // The queues may be running under the painted policy, which is about to change.
  if (name === "painting") current.delete("live");
  refresh();
});

/** A link without a system only opens a panel. A damaged one stays in the address, to be mended. */
function followAddress() {
  const [place, link] = location.hash.split("?");
  let fault = "";
  try {
    const found = link === undefined ? undefined : readLink(link, SETTINGS.maxCapacity);
    if (found) replacePainting(found.painting);
    shown = found?.system ?? shown;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    fault = `This link cannot be opened, because ${error.message}. What you see is not from it.`;
  }
  byId("link-fault").textContent = fault;
  tabs.show(Object.keys(panels).find((name) => place === `#/${name}`) ?? "policies");
  showSystem(shown, onChange);
  clearTimeout(timer);
}

onClick("reset", () => showSystem(SETTINGS.system, onChange));
onClick("link", async () => {
  writeAddress();
  byId("link-copy").hidden = false;
  field("link-text").value = location.href;
  field("link-text").select();
  const isCopied = await navigator.clipboard?.writeText(location.href).then(
    () => true,
    () => false,
  );
  byId("link-status").textContent = isCopied ? "The link is copied." : "Copy this link.";
});
addEventListener("hashchange", followAddress);
// On a phone the sliders stand above the picture, and are folded away at first.
byId("system").toggleAttribute("open", !matchMedia("(max-width: 50rem)").matches);
followAddress();
