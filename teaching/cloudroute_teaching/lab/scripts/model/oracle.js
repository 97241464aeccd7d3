/** A system's certified optimum, and the scoring of any policy against it. */

import { evaluate } from "./evaluation.js";
import { indexPolicies } from "./indices.js";
import { buildMdp, effectOf, meanUnder, policyFrom, row } from "./mdp.js";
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
  const best = { mdp, profit: evaluate(mdp, policy).profit };
  const gaps = Object.entries(policies).map(([name, each]) => [name, score(best, each).gap]);
  return { ...best, regrets, policies, gaps: Object.fromEntries(gaps) };
}

/** @param {Pick<Solved, "mdp" | "profit">} solved @param {Policy} policy @returns {Score} */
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

/**
 * A policy as a map shows it. The optimal one shares each job between all the best actions.
 * @param {Solved} solved @param {string} name
 */
export function shownPolicy({ mdp, regrets, policies }, name) {
  if (name !== "optimal") return policies[name];
  return policyFrom(mdp, (s) =>
    row(regrets, s).map((cost, a) => Number(effectOf(mdp, s, a) === a && cost < TOLERANCE)),
  );
}
