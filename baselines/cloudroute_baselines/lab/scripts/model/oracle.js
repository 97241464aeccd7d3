/** A system's certified optimum, and the scoring of any policy against it. */

import { evaluate } from "./evaluation.js";
import { indexPolicies } from "./indices.js";
import { buildMdp, meanUnder, policyFrom, row } from "./mdp.js";
import { actionValues, optimum, TOLERANCE } from "./solvers.js";

/** Throws a RangeError if the bounds do not meet. @param {System} system @returns {Solved} */
export function solve(system) {
  const mdp = buildMdp(system);
  const { values, policy, bounds } = optimum(mdp);
  if (!(bounds[1] - bounds[0] < 10 * TOLERANCE)) {
    throw new RangeError("The optimum cannot be certified, because the rates are too far apart.");
  }
  const table = actionValues(mdp, values);
  const regrets = table.map(
    (value, entry) => Math.max(...row(table, Math.floor(entry / 3))) - value,
  );
  const policies = { optimal: policy, ...indexPolicies(mdp) };
  return { mdp, profit: evaluate(mdp, policy).profit, regrets, policies };
}

/** @param {Solved} solved @param {Policy} policy @returns {Score} */
export function score(solved, policy) {
  const evaluation = evaluate(solved.mdp, policy);
  const loss = solved.profit - evaluation.profit;
  return { ...evaluation, gap: loss < TOLERANCE ? 0 : (100 * loss) / solved.profit };
}

/**
 * The profit per job that a policy loses in each state. It adds up to the policy's whole loss.
 * @param {Solved} solved @param {Policy} policy @param {Float64Array} occupancy
 */
export function regretMap(solved, policy, occupancy) {
  return meanUnder(policy, solved.regrets).map((cost, s) => cost * occupancy[s]);
}

/** The policy that shares each job between all the best actions. @param {Solved} solved */
export function bestActions({ mdp, regrets }) {
  return policyFrom(mdp, (s) => {
    const isOpen = (/** @type {number} */ a) => a === 0 || mdp.successors[3 * s + a] !== s;
    return row(regrets, s).map((cost, a) => Number(isOpen(a) && cost < TOLERANCE));
  });
}
