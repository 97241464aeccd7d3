/** The two kinds of picture on a grid: a policy's actions, and a number for each state. */

import { ACTIONS, effectOf, row } from "../model/mdp.js";
import { regretMap } from "../model/oracle.js";
import { html, SETTINGS } from "./dom.js";
import { actionNames, fixed, short } from "./figures.js";

/** @import { Grid } from "./grid.js" */

const MARKS = ["×", "1", "2"];
const [LIGHTEST, DARKEST] = [
  [252, 251, 253],
  [63, 0, 125],
];

/** @param {string} background @param {string} label */
function key(background, label, mark = "") {
  return html("span", {}, html("i", { style: `background:${background}` }, mark), label);
}

/** @param {System} system */
export function actionKeys(system) {
  return actionNames(system).map((name, a) => key(SETTINGS.fills[a], name, MARKS[a]));
}

/** @param {Solved} solved @param {number} state */
function costsIn({ mdp, regrets }, state) {
  const names = actionNames(mdp.system);
  const open = ACTIONS.filter((a) => effectOf(mdp, state, a) === a);
  const costs = open.map(
    (a) => `${fixed(regrets[3 * state + a], 3)} ${a ? "at" : "to"} ${names[a]}`,
  );
  return `the cost over the best choice is ${new Intl.ListFormat("en-GB").format(costs)}.`;
}

/**
 * @param {Grid} grid @param {Solved} solved @param {Policy} policy
 * @param {Float64Array} [occupancy] If it is given, discs show it.
 */
export function drawPolicy(grid, solved, policy, occupancy) {
  const { mdp } = solved;
  const most = occupancy ? Math.max(...occupancy) : 1;
  const cells = mdp.states.map((_, s) => {
    const shares = row(policy, s);
    const taken = ACTIONS.filter((a) => shares[a] > 0);
    const stripes = taken.map((a) => ({ colour: SETTINGS.fills[a], share: shares[a] }));
    const texts = taken.length === 1 ? [MARKS[taken[0]]] : [];
    return { stripes, texts, disc: Math.round((200 * (occupancy?.[s] ?? 0)) / most) / 200 };
  });
  const legend = actionKeys(mdp.system);
  if (occupancy) {
    legend.push(key("radial-gradient(#fff 50%, #bbb 56%)", "how often jobs arrive there"));
  }
  const [, first, second] = SETTINGS.fills;
  const tie = key(`linear-gradient(90deg, ${first} 50%, ${second} 0)`, "a tie or a random draw");
  tie.classList.toggle("unseen", !cells.some((cell) => cell.stripes.length > 1));
  grid.draw(mdp, cells, [...legend, tie], (s) => costsIn(solved, s));
}

/** @param {number} depth From 0 to 1. */
function shade(depth) {
  return `rgb(${LIGHTEST.map((light, c) => Math.round(light + depth * (DARKEST[c] - light)))})`;
}

/**
 * @param {Grid} grid @param {Mdp} mdp @param {Float64Array} numbers A cell with NaN is grey.
 * @param {(value: number) => string[]} label What a cell shows, in ever shorter forms.
 * @param {(value: number) => string} describe
 * @param {number} least The number that has the lightest shade.
 */
export function drawNumbers(grid, mdp, numbers, label, describe, least = 0) {
  const most = Math.max(least, ...numbers.filter(Number.isFinite));
  const cells = [...numbers].map((value) => {
    const texts = label(value);
    if (Number.isNaN(value)) return { stripes: [{ colour: "#e4e4e4", share: 1 }], texts };
    const depth = most > least ? Math.max(value - least, 0) / (most - least) : 0;
    const stripes = [{ colour: shade(depth), share: 1 }];
    return { stripes, texts, isDark: depth > 0.58 };
  });
  const ramp = html("i", {
    class: "ramp",
    style: `background:linear-gradient(90deg, ${shade(0)}, ${shade(1)})`,
  });
  const legend = [html("span", {}, short(least), ramp, short(most))];
  grid.draw(mdp, cells, legend, (s) => describe(numbers[s]));
}

/**
 * Each state's share of a policy's loss, in percent.
 * @param {Grid} grid @param {Solved} solved @param {Policy} policy @param {Score} result
 */
export function drawRegret(grid, solved, policy, result) {
  const regrets = regretMap(solved, policy, result.occupancy);
  const total = regrets.reduce((sum, regret) => sum + regret);
  drawNumbers(
    grid,
    solved.mdp,
    regrets.map((regret) => (result.gap > 0 ? (100 * regret) / total : 0)),
    (share) => (share >= 0.5 ? [fixed(share, 0)] : []),
    (share) => `the policy makes ${fixed(share, 1)}% of its loss.`,
  );
  if (result.gap === 0) grid.legend.replaceChildren("This policy loses nothing.");
}
