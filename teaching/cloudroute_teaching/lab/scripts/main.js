/** Joins the parts: each change of the system is solved, and the open panel shows it.
 * The address always holds the open panel, the system and the painting. */

import { readLink, writeLink } from "./model/link.js";
import { solve } from "./model/oracle.js";
import { BLANK } from "./model/painting.js";
import { Undoable } from "./model/undoable.js";
import { SOURCE_NAMES } from "./panels/challenge.js";
import { learningPanel } from "./panels/learning.js";
import { livePanel } from "./panels/live.js";
import { paintingPanel } from "./panels/painting.js";
import { policiesPanel } from "./panels/policies.js";
import { puzzlesPanel } from "./panels/puzzles.js";
import { solvingPanel } from "./panels/solving.js";
import { showSystem } from "./panels/system.js";
import { byId, field, onClick, SETTINGS } from "./widgets/dom.js";
import { makeTabs } from "./widgets/tabs.js";

const paintings = new Undoable(BLANK);

/** @type {Record<string, Panel>} */
const panels = {
  policies: policiesPanel(),
  solving: solvingPanel(),
  painting: paintingPanel(paintings, noteChange),
  live: livePanel(paintings),
  learning: learningPanel(),
  puzzles: puzzlesPanel((system) => {
    showSystem(system, onChange);
    tabs.open("policies");
  }),
};

/** @type {System | undefined} The system of the link that was opened. */ let linked;
/** @type {Solved | undefined} */ let solved;
let [opened, shown, timer] = ["", SETTINGS.system, 0];
const QUIET_MILLISECONDS = 200;

/** The address follows the sliders, so the link's own system goes beside it to outlast a reload. */
function writeAddress() {
  clearTimeout(timer);
  history.replaceState({ linked }, "", `#/${opened}?${writeLink(shown, paintings.present)}`);
}

/** @param {boolean} isShown */
function showLink(isShown) {
  byId("link-copy").classList.toggle("unseen", !isShown);
  byId("introduction").classList.toggle("unseen", isShown);
}

/** A browser limits how often the address may change, so this waits for a pause. */
function noteChange() {
  clearTimeout(timer);
  timer = setTimeout(writeAddress, QUIET_MILLISECONDS);
  showLink(false);
}

function refresh() {
  for (const panel of Object.values(panels)) panel.pause?.();
  if (solved) panels[opened].load(solved);
}

/** No figure stays in view if the system cannot be solved. @param {System} system */
function onChange(system) {
  shown = system;
  noteChange();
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
  refresh();
});

/** A link without a system only opens a panel. A damaged one stays in the address, to be mended. */
function followAddress() {
  const [place, link] = location.hash.split("?");
  let fault = "";
  try {
    if (link !== undefined) {
      const { system, painting } = readLink(link, SETTINGS.maxCapacity, Object.keys(SOURCE_NAMES));
      // A painting that was here before can be had back, but a new page has nothing to undo.
      if (opened) paintings.change(painting);
      else paintings.present = painting;
      shown = system;
      linked = history.state ? history.state.linked : system;
    }
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    fault = `This link cannot be opened, because ${error.message}. What you see is not from it.`;
  }
  byId("link-fault").textContent = fault;
  tabs.show(Object.keys(panels).find((name) => place === `#/${name}`) ?? "policies");
  showSystem(shown, onChange);
  clearTimeout(timer);
}

onClick("reset", () => showSystem(linked ?? SETTINGS.system, onChange));
onClick("link", async () => {
  writeAddress();
  showLink(true);
  field("link-text").value = location.href;
  field("link-text").select();
  const isCopied = await navigator.clipboard?.writeText(location.href).then(
    () => true,
    () => false,
  );
  byId("link-status").textContent = isCopied ? "The link is copied." : "Copy this link.";
});
addEventListener("keydown", (event) => {
  if (solved && panels[opened].press?.(event)) event.preventDefault();
});
addEventListener("hashchange", followAddress);
// On a phone the sliders stand above the picture, and are folded away at first.
byId("system").toggleAttribute("open", !matchMedia("(max-width: 50rem)").matches);
followAddress();
