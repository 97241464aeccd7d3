/** Value iteration and policy iteration, with their values and bounds in view. */

import { score } from "../model/oracle.js";
import { Shelf } from "../model/shelf.js";
import { outsourceAll, policyIteration, valueIteration } from "../model/solvers.js";
import { drawChart, roundTicks } from "../widgets/chart.js";
import { byId, field, onClick, SETTINGS } from "../widgets/dom.js";
import { count, figure, fixed, roundings, showFigures } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { drawNumbers, drawPolicy } from "../widgets/maps.js";
import { Player } from "../widgets/player.js";

const MOST_POINTS = 300;
const MOST_STEPS_A_FRAME = 200;

/** @typedef {ReturnType<typeof startMethod>} Progress */

/**
 * The method is kept a step ahead, which tells whether the present step is its last.
 * @param {string} method @param {Solved} solved
 */
function startMethod(method, { mdp, policies }) {
  const steps =
    method === "values"
      ? valueIteration(mdp)
      : policyIteration(mdp, method === "split" ? policies.bs : outsourceAll(mdp));
  /** @type {Iterate} */ const present = steps.next().value;
  return { steps, present, next: steps.next(), history: [present.bounds] };
}

/** @param {number[][]} history The bounds at each step. @param {number} optimum */
function drawBounds(history, optimum) {
  const every = Math.ceil(history.length / MOST_POINTS);
  const shown = [...history.keys()].filter((n) => n % every === 0 || n === history.length - 1);
  const [lower, upper] = [0, 1].map((side) => shown.map((n) => [n, history[n][side]]));
  const heights = [...lower, ...upper].map(([, bound]) => bound);
  drawChart(
    byId("solving-chart"),
    { title: "steps", ticks: roundTicks(0, Math.max(history.length - 1, 5)) },
    { title: "profit per job", ticks: roundTicks(Math.min(...heights), Math.max(...heights)) },
    [
      { label: "the optimum", colour: "#222", dashes: "2 3", points: optimum },
      { label: "upper bound", colour: SETTINGS.lines[1], dashes: "7 3", points: upper },
      { label: "lower bound", colour: SETTINGS.lines[0], points: lower },
    ],
  );
}

/** @returns {Panel} */
export function solvingPanel() {
  const [values, actions] = ["values", "actions"].map((id) => new Grid(byId(`solving-${id}`)));
  const method = field("solving-method");
  /** @type {Solved} */ let solved;
  /** @type {Progress} */ let progress;
  const shelf = new Shelf((/** @type {Progress} */ { history }) => history.length > 1);
  let due = 0;

  // It gathers pace, so that the first steps can be followed and the last need no patience.
  const player = new Player(byId("solving-run"), (seconds) => {
    due = Math.min(due + seconds * (1 + progress.history.length), MOST_STEPS_A_FRAME);
    if (due >= 1) advance(Math.floor(due));
    due %= 1;
  });

  /** @param {number} number */
  function advance(number) {
    for (let n = 0; n < number && !progress.next.done; n++) {
      progress.present = progress.next.value;
      progress.history.push(progress.present.bounds);
      progress.next = progress.steps.next();
    }
    if (progress.next.done) player.pause();
    draw();
  }

  function draw() {
    const { present, next, history } = progress;
    const [lower, upper] = present.bounds;
    drawNumbers(
      values,
      solved.mdp,
      present.values.map((value) => present.values[0] - value),
      roundings,
      (cost) => `later jobs earn ${fixed(cost, 6)} less than from the empty state.`,
    );
    drawPolicy(actions, solved, present.policy);
    drawBounds(history, solved.profit);
    showFigures(byId("solving-figures"), {
      Step: count(history.length - 1),
      "Lower bound": figure(lower, 6),
      "Upper bound": figure(upper, 6),
      "Gap of this policy": figure(score(solved, present.policy).gap, 3, "%"),
    });
    const verdict = "The bounds have met, which proves that this policy is optimal.";
    byId("solving-status").textContent = next.done ? verdict : "";
  }

  function show(isRestart = false) {
    player.pause();
    byId("about-values").hidden = method.value !== "values";
    byId("about-policies").hidden = method.value === "values";
    const begin = () => startMethod(method.value, solved);
    progress = shelf.take([solved.mdp.system, method.value], begin, isRestart);
    draw();
  }

  method.addEventListener("change", () => show());
  onClick("solving-restart", () => show(true));
  onClick("solving-step", () => advance(1));
  onClick("solving-ten", () => advance(10));
  return {
    load(system) {
      solved = system;
      show();
    },
    pause: () => player.pause(),
  };
}
