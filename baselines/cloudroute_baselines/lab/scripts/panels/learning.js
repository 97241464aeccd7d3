/** Q-learning, with the exact gap of what it has learned so far. */

import { Learner } from "../model/learner.js";
import { score } from "../model/oracle.js";
import { optimum } from "../model/solvers.js";
import { drawChart } from "../widgets/chart.js";
import { byId, field, onClick, SETTINGS } from "../widgets/dom.js";
import { count, figure, showFigures } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { drawPolicy } from "../widgets/maps.js";
import { Player } from "../widgets/player.js";
import { Slider, steps } from "../widgets/slider.js";

const DISCOUNTS = [0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999];
const [FIRST_JOBS, LAST_JOBS] = [100, 1e6];
const GROWTH_A_SECOND = 6;
const KEPT_RUNS = 2;
const RIVALS = { io: "1 3", pi: "8 3 2 3", rb: "4 3", residual: "12 4" };

const ACROSS = {
  title: "jobs",
  ticks: [FIRST_JOBS, 1e3, 1e4, 1e5, LAST_JOBS],
  isLog: true,
  label: (/** @type {number} */ jobs) => (jobs < 1e6 ? jobs.toLocaleString("en") : "10⁶"),
};
const UP = {
  title: "exact gap, %",
  ticks: [0.01, 0.1, 1, 10, 100],
  isLog: true,
  label: (/** @type {number} */ gap) => (gap > 0.01 ? `${gap}` : `≤${gap}`),
};

/** @param {Learner["options"]} options */
function runName({ exploration, discount, isCentred }) {
  return `exploration ${exploration}, discount ${discount}${isCentred ? "" : ", not centred"}`;
}

/** @param {Solved} solved @returns {Series[]} */
function rivalLines({ gaps }) {
  return Object.entries(RIVALS).map(([name, dashes]) => {
    return { label: SETTINGS.policies[name].name, colour: "#555", dashes, points: gaps[name] };
  });
}

/** @returns {Panel} */
export function learningPanel() {
  const grid = new Grid(byId("learning-map"));
  const exploration = new Slider("exploration", "Exploration ε", steps(0, 20, 20), 0.2, restart);
  const discount = new Slider("discount", "Discount γ", DISCOUNTS, 0.99, restart);
  const centred = field("learning-centred");
  byId("learning-controls").prepend(exploration.element, discount.element);
  /** @type {Solved} */ let solved;
  /** @type {Learner} */ let learner;
  /** @type {number[][]} */ let curve = [];
  /** @type {{ label: string, points: number[][] }[]} */ let earlier = [];

  let goal = 0;

  const player = new Player(byId("learning-run"), (seconds) => {
    if (learner.steps === LAST_JOBS) reset();
    learner.learnUntil(
      Math.min(
        Math.max(Math.ceil(GROWTH_A_SECOND ** seconds * learner.steps), FIRST_JOBS),
        LAST_JOBS,
      ),
    );
    if (learner.steps === LAST_JOBS) player.pause();
    draw();
  });

  function draw() {
    const policy = learner.policy();
    const { gap, occupancy } = score(solved, policy);
    if (learner.steps) curve.push([learner.steps, gap]);
    drawPolicy(grid, solved, policy, occupancy);
    const dashes = ["6 2", "2 2"];
    drawChart(byId("learning-chart"), ACROSS, UP, [
      ...rivalLines(solved),
      { label: "the best for this discount", colour: SETTINGS.lines[5], points: goal },
      ...earlier.map((run, n) => ({ ...run, colour: SETTINGS.lines[n + 2], dashes: dashes[n] })),
      { label: runName(learner.options), colour: SETTINGS.lines[0], points: curve },
    ]);
    showFigures(byId("learning-figures"), {
      Jobs: count(learner.steps),
      "Exact gap": figure(gap, 3, "%"),
      "Gap of the best for this discount": figure(goal, 3, "%"),
    });
  }

  /** The run that ends stays in the chart, so that two settings can be compared. */
  function reset() {
    if (curve.length) earlier.unshift({ label: runName(learner.options), points: curve });
    earlier.splice(KEPT_RUNS);
    curve = [];
    learner = new Learner(solved.mdp, {
      exploration: exploration.value,
      discount: discount.value,
      isCentred: centred.checked,
    });
    goal = score(solved, optimum(solved.mdp, discount.value).policy).gap;
  }

  function restart() {
    player.pause();
    reset();
    draw();
  }

  centred.addEventListener("change", restart);
  onClick("learning-restart", restart);
  return {
    load(system) {
      [solved, curve, earlier] = [system, [], []];
      restart();
    },
    pause: () => player.pause(),
  };
}
