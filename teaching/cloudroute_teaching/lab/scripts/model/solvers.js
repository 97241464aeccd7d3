/** Value iteration and policy iteration, a step at a time. */

import { valuesOf } from "./evaluation.js";
import { bestAction, greedy, meanUnder, only, policyFrom, row } from "./mdp.js";

const LEAST_IMPROVEMENT = 1e-12;
const MOST_IMPROVEMENTS = 200;

/** Bounds that are this close have met. */
export const TOLERANCE = 1e-9;

/** @param {Mdp} mdp @param {Float64Array} values @returns {ActionTable} */
export function actionValues(mdp, values, discount = 1) {
  return mdp.rewards.map((reward, entry) => reward + discount * values[mdp.successors[entry]]);
}

/**
 * What one sweep adds to each value, scaled to profit per job. For any values at all, the optimal
 * profit lies between the least and the greatest of these.
 * @param {Mdp} mdp @param {Float64Array} values @param {ActionTable} table Their action values.
 */
function residuals(mdp, values, table) {
  return values.map((value, s) => {
    let residual = table[3 * s + bestAction(table, s)] - value;
    mdp.deaths[s].forEach((death, k) => {
      if (death === 0) return;
      residual += (death / mdp.system.arrivalRate) * (values[s - mdp.strides[k]] - value);
    });
    return residual;
  });
}

/** @param {Float64Array} numbers */
function range(numbers) {
  return [Math.min(...numbers), Math.max(...numbers)];
}

/**
 * Starts from zero, and ends when the bounds have met. A step looks one more tick ahead.
 * @param {Mdp} mdp @returns {Generator<Iterate>}
 */
export function* valueIteration(mdp) {
  const { arrivalRate } = mdp.system;
  const tickRate = mdp.deaths[mdp.size - 1].reduce((sum, death) => sum + death, arrivalRate);
  let values = new Float64Array(mdp.size);
  for (;;) {
    const table = actionValues(mdp, values);
    const change = residuals(mdp, values, table);
    const bounds = range(change);
    yield { values, policy: greedy(mdp, table), bounds };
    if (bounds[1] - bounds[0] < TOLERANCE) return;
    values = values.map((value, s) => value + ((change[s] - change[0]) * arrivalRate) / tickRate);
  }
}

/**
 * Gives each policy with its own values, and ends when no action can be improved.
 * @param {Mdp} mdp @param {Policy} policy The first one. @returns {Generator<Iterate>}
 */
export function* policyIteration(mdp, policy, discount = 1) {
  for (let round = 0; round < MOST_IMPROVEMENTS; round++) {
    const values = valuesOf(mdp, policy, discount);
    const table = actionValues(mdp, values, discount);
    yield { values, policy, bounds: range(residuals(mdp, values, table)) };
    const present = meanUnder(policy, table);
    const margin = LEAST_IMPROVEMENT / (discount < 1 ? 1 - discount : 1);
    const improves = mdp.states.map((_, s) => Math.max(...row(table, s)) > present[s] + margin);
    if (!improves.includes(true)) return;
    const last = policy;
    policy = policyFrom(mdp, (s) => (improves[s] ? only(bestAction(table, s)) : row(last, s)));
  }
  throw new RangeError("Policy iteration did not settle, because the rates are too far apart.");
}

/** @param {Mdp} mdp */
export function outsourceAll(mdp) {
  return policyFrom(mdp, () => only(0));
}

/** The last step of policy iteration. @param {Mdp} mdp @returns {Iterate} */
export function optimum(mdp, discount = 1) {
  const steps = [...policyIteration(mdp, outsourceAll(mdp), discount)];
  return steps[steps.length - 1];
}
