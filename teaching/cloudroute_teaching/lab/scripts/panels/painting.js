/** A policy that the reader paints, with its exact gap and where it loses. */

import { shortestQueue } from "../model/indices.js";
import { ACTIONS, only, policyFrom, row } from "../model/mdp.js";
import { score } from "../model/oracle.js";
import { outsourceAll } from "../model/solvers.js";
import { actionOfKey, byId, field, onClick, SETTINGS } from "../widgets/dom.js";
import { fixed, listPolicies, scoreFigures, showFigures, showRanking } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { actionKeys, drawPolicy, drawRegret } from "../widgets/maps.js";

const YOURS = "Your policy";
const LEAST_LEAD = 1e-6;

/** The weights of the actions, by job counts, so that a painting outlasts a change of system. */
export let painting = /** @type {Map<string, number[]>} */ (new Map());

/** @param {typeof painting} other */
export function replacePainting(other) {
  painting = other;
}

/**
 * The challenge is to beat the best index policy or, where that is optimal, to draw level with it.
 * @param {Solved} solved @param {number} gap That of the painted policy.
 */
function challenge({ gaps }, gap) {
  const indices = Object.keys(gaps).filter((name) => !["optimal", "bs"].includes(name));
  const best = indices.reduce((a, b) => (gaps[b] < gaps[a] ? b : a));
  const baseline = `${SETTINGS.policies[best].name}, at ${fixed(gaps[best], 3)}%`;
  if (gap === 0) return "You have won: no policy earns more than yours.";
  if (gap < gaps[best] - LEAST_LEAD)
    return `You have won: your gap is below the best index's (${baseline}).`;
  if (gaps[best] <= LEAST_LEAD)
    return "An index policy is optimal here. You win if you reach a gap of 0 too.";
  return `You win if your gap gets below the best index's (${baseline}).`;
}

/** States that are not painted join the shortest queue. @param {Mdp} mdp */
export function paintedPolicy(mdp) {
  const blank = shortestQueue(mdp);
  return policyFrom(mdp, (s) => painting.get(`${mdp.states[s]}`) ?? row(blank, s));
}

/** The cells on the way, as a quick pointer skips some. @param {number[]} from @param {number[]} to */
function cellsBetween(from, to) {
  const length = Math.max(...to.map((jobs, k) => Math.abs(jobs - from[k])), 1);
  return Array.from({ length: length + 1 }, (_, n) =>
    from.map((jobs, k) => Math.round(jobs + ((to[k] - jobs) * n) / length)),
  );
}

/** @param {() => void} onPaint @returns {Panel} */
export function paintingPanel(onPaint) {
  const [canvas, losses] = ["map", "regret"].map((id) => new Grid(byId(`painting-${id}`)));
  const brushes = ACTIONS.map((action) => field(`brush-${action}`));
  const start = field("painting-start");
  listPolicies(start);
  /** @type {(typeof painting)[]} */ const earlier = [];
  /** @type {Solved} */ let solved;
  /** @type {number[] | undefined} */ let stroke;

  function draw() {
    const policy = paintedPolicy(solved.mdp);
    const result = score(solved, policy);
    drawPolicy(canvas, solved, policy, result.occupancy);
    drawRegret(losses, solved, policy, result);
    showFigures(byId("painting-figures"), scoreFigures(result));
    showRanking(byId("painting-ranking"), { ...solved.gaps, [YOURS]: result.gap }, YOURS);
    byId("painting-status").textContent = challenge(solved, result.gap);
    onPaint();
  }

  /** @param {number[][]} cells */
  function paint(cells) {
    const action = brushes.findIndex((brush) => brush.checked);
    for (const jobs of cells) painting.set(`${jobs}`, only(action));
    draw();
  }

  const remember = () => earlier.push(new Map(painting));

  canvas.picture.addEventListener("pointerdown", (event) => {
    stroke = event.button === 0 ? canvas.locate(event) : undefined;
    if (!stroke) return;
    canvas.picture.setPointerCapture(event.pointerId);
    remember();
    paint([stroke]);
  });
  canvas.picture.addEventListener("pointermove", (event) => {
    const jobs = canvas.locate(event);
    if (!stroke || !jobs || `${jobs}` === `${stroke}`) return;
    paint(cellsBetween(stroke, jobs));
    stroke = jobs;
  });
  canvas.picture.addEventListener("lostpointercapture", () => {
    stroke = undefined;
  });
  canvas.picture.addEventListener("keydown", (event) => {
    const action = actionOfKey(event);
    const drags = event.shiftKey && event.key.startsWith("Arrow");
    if (action === undefined && !drags && ![" ", "Enter"].includes(event.key)) return;
    event.preventDefault();
    if (action !== undefined) brushes[action].checked = true;
    remember();
    paint([canvas.cursor]);
  });
  onClick("painting-undo", () => {
    painting = earlier.pop() ?? painting;
    draw();
  });
  onClick("painting-copy", () => {
    const { mdp, policies } = solved;
    const policy = start.value === "outsource" ? outsourceAll(mdp) : policies[start.value];
    remember();
    painting = new Map(policy ? mdp.states.map((jobs, s) => [`${jobs}`, row(policy, s)]) : []);
    draw();
  });
  return {
    load(system) {
      solved = system;
      actionKeys(solved.mdp.system).forEach((key, a) => {
        byId(`brush-${a}-name`).replaceChildren(key);
      });
      draw();
    },
  };
}
