/** Q-learning, with the exact gap of what it has learned so far. */

import { Learner } from "../model/learner.js";
import { score } from "../model/oracle.js";
import { Shelf } from "../model/shelf.js";
import { optimum } from "../model/solvers.js";
import { drawChart } from "../widgets/chart.js";
import { byId, field, html, onClick, SETTINGS } from "../widgets/dom.js";
import {
  actionNames,
  count,
  figure,
  fixed,
  roundings,
  short,
  showFigures,
  stateName,
} from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { drawNumbers, drawPolicy } from "../widgets/maps.js";
import { Player } from "../widgets/player.js";
import { Slider, steps } from "../widgets/slider.js";

const DISCOUNTS = [0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999];
const STEP_SIZES = [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 1]; // With 0, the steps shrink.
const [FIRST_JOBS, JOBS_A_RUN, MOST_JOBS_A_FRAME] = [100, 1e6, 2e5];
const GROWTH_A_SECOND = 6;
const KEPT_RUNS = 2;
const RIVALS = { io: "1 3", pi: "8 3 2 3", rb: "4 3", residual: "12 4" };

/**
 * @typedef {object} Attempt
 * @property {Learner} learner
 * @property {number[][]} curve The gap against the number of jobs.
 * @property {number} goal The gap of the best policy for the learner's discount.
 */

const UP = {
  title: "exact gap, %",
  ticks: [0.01, 0.1, 1, 10, 100],
  isLog: true,
  label: (/** @type {number} */ gap) => (gap > 0.01 ? `${gap}` : `≤${gap}`),
};

/** It ends at the power of ten that the longest curve needs. @param {Attempt[]} attempts */
function jobsAxis(attempts) {
  const most = Math.max(JOBS_A_RUN, ...attempts.map(({ learner }) => learner.steps));
  const powers = steps(Math.log10(FIRST_JOBS), Math.ceil(Math.log10(most) - 0.01));
  return {
    title: "jobs",
    ticks: powers.map((power) => 10 ** power),
    isLog: true,
    label: (/** @type {number} */ jobs) =>
      jobs < 1e4 ? jobs.toLocaleString("en") : `10${"⁴⁵⁶⁷⁸⁹"[Math.round(Math.log10(jobs)) - 4]}`,
  };
}

/** @param {Learner["options"]} options */
function runName({ exploration, discount, isCentred, stepSize }) {
  const more = `${stepSize ? `, step ${stepSize}` : ""}${isCentred ? "" : ", not centred"}`;
  return `exploration ${exploration}, discount ${discount}${more}`;
}

/** One update, in words and as its formula. @param {Learner} learner */
function explainedStep(learner) {
  const { state, action, explores, next, ...numbers } = learner.step();
  const { mdp } = learner.queues;
  const choice = action ? `sent it to ${actionNames(mdp.system)[action]}` : "outsourced it";
  const story =
    `A job found ${stateName(mdp, state)}. The learner ${choice}, ` +
    `${explores ? "at random" : "which had the highest value"}. ` +
    `The next job found ${stateName(mdp, next)}.`;
  /** @param {keyof typeof numbers} name */
  const shown = (name) => {
    const data = figure(numbers[name], 3);
    return numbers[name] < -5e-4 && name !== "after" ? ["(", data, ")"] : [data];
  };
  const centring = learner.options.isCentred ? [" − ", ...shown("centre")] : [];
  const target = [
    ...shown("reward"),
    ...centring,
    ` + ${learner.options.discount} · `,
    ...shown("ahead"),
  ];
  const formula = ["Q(x, a) ← ", ...shown("before"), " + ", ...shown("size"), " · [", ...target];
  formula.push(" − ", ...shown("before"), "] = ", ...shown("after"));
  const lines = [html("p", {}, story), html("p", { class: "formula" }, ...formula)];
  return { state, action, lines };
}

/** @param {Solved} solved @returns {Series[]} */
function rivalLines({ gaps }) {
  return Object.entries(RIVALS).map(([name, dashes]) => {
    return { label: SETTINGS.policies[name].name, colour: "#555", dashes, points: gaps[name] };
  });
}

/** @returns {Panel} */
export function learningPanel() {
  const [grid, valueGrid] = ["map", "values"].map((id) => new Grid(byId(`learning-${id}`)));
  const [shownAction, update] = [field("learning-action"), byId("learning-update")];
  const exploration = new Slider("exploration", "Exploration ε", steps(0, 20, 20), 0.2, () =>
    show(),
  );
  const discount = new Slider("discount", "Discount γ", DISCOUNTS, 0.99, () => show());
  const stepSize = new Slider(
    "step-size",
    "Step size α",
    STEP_SIZES,
    0,
    () => show(),
    (size) => (size ? short(size) : "shrinks"),
  );
  const centred = field("learning-centred");
  byId("learning-controls").prepend(exploration.element, discount.element, stepSize.element);
  /** @type {Solved} */ let solved;
  /** @type {Attempt} */ let attempt;
  /** The latest first. @type {Attempt[]} */ let earlier = [];
  const shelf = new Shelf((/** @type {Attempt} */ { learner }) => learner.steps > 0);

  const player = new Player(byId("learning-run"), (seconds) => {
    const { learner } = attempt;
    const end = JOBS_A_RUN * (Math.floor(learner.steps / JOBS_A_RUN) + 1);
    const due = Math.max(Math.ceil(GROWTH_A_SECOND ** seconds * learner.steps), FIRST_JOBS);
    update.replaceChildren();
    learner.learnUntil(Math.min(due, learner.steps + MOST_JOBS_A_FRAME, end));
    if (learner.steps === end) player.pause();
    draw();
  });

  function drawValues() {
    const values = attempt.learner.values(
      shownAction.value ? Number(shownAction.value) : undefined,
    );
    const known = values.filter(Number.isFinite);
    drawNumbers(
      valueGrid,
      solved.mdp,
      values,
      (value) => (Number.isNaN(value) ? ["0"] : roundings(value)),
      (value) =>
        Number.isNaN(value)
          ? "this is untried, and has the value 0."
          : `the value is ${fixed(value, 4)}.`,
      known.length ? Math.min(...known) : 0,
    );
  }

  function draw() {
    drawValues();
    const { learner, curve, goal } = attempt;
    const policy = learner.policy();
    const { gap, occupancy } = score(solved, policy);
    const isNew = learner.steps >= FIRST_JOBS && learner.steps !== curve.at(-1)?.[0];
    if (isNew) curve.push([learner.steps, gap]);
    drawPolicy(grid, solved, policy, occupancy);
    const dashes = ["6 2", "2 2"];
    const system = JSON.stringify(solved.mdp.system);
    const others = earlier
      .filter((other) => JSON.stringify(other.learner.queues.mdp.system) === system)
      .slice(0, KEPT_RUNS);
    drawChart(byId("learning-chart"), jobsAxis([attempt, ...others]), UP, [
      ...rivalLines(solved),
      { label: "the best for this discount", colour: SETTINGS.lines[5], points: goal },
      ...others.map((other, n) => ({
        label: runName(other.learner.options),
        points: other.curve,
        colour: SETTINGS.lines[n + 2],
        dashes: dashes[n],
      })),
      { label: runName(learner.options), colour: SETTINGS.lines[0], points: curve },
    ]);
    showFigures(byId("learning-figures"), {
      Jobs: count(learner.steps),
      "Exact gap": figure(gap, 3, "%"),
      "Gap of the best for this discount": figure(goal, 3, "%"),
    });
  }

  /** The run that ends stays in the chart, so that two settings can be compared. */
  function show(isRestart = false) {
    player.pause();
    const options = {
      exploration: exploration.value,
      discount: discount.value,
      isCentred: centred.checked,
      stepSize: stepSize.value,
    };
    const begin = () => ({
      learner: new Learner(solved.mdp, options),
      curve: [],
      goal: score(solved, optimum(solved.mdp, options.discount).policy).gap,
    });
    const last = attempt;
    attempt = shelf.take([solved.mdp.system, options], begin, isRestart);
    if (attempt !== last) update.replaceChildren();
    earlier = [last, ...earlier].filter((other) => other !== attempt && other?.curve.length);
    draw();
  }

  centred.addEventListener("change", () => show());
  shownAction.addEventListener("change", drawValues);
  onClick("learning-restart", () => show(true));
  onClick("learning-step", () => {
    player.pause();
    const { state, action, lines } = explainedStep(attempt.learner);
    update.replaceChildren(...lines);
    shownAction.value = String(action);
    draw();
    valueGrid.moveTo(solved.mdp.states[state]);
  });
  return {
    load(system) {
      solved = system;
      const [names, chosen] = [actionNames(solved.mdp.system), shownAction.value];
      shownAction.replaceChildren(
        html("option", { value: "" }, "the best action"),
        ...names.map((name, a) => html("option", { value: a }, name)),
      );
      shownAction.value = chosen;
      show();
    },
    pause: () => player.pause(),
  };
}
