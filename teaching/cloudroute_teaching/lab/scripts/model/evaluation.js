/** The exact profit and values of a given policy. Time is counted in mean gaps between jobs. */

import { BandedChain } from "./elimination.js";
import { meanUnder } from "./mdp.js";

/**
 * A discount ends the chain at each arrival with the probability 1 − discount.
 * @param {Mdp} mdp @param {Policy} policy
 * @param {number} discount @param {number} stop A state in which the chain ends, if any.
 */
function chainOf(mdp, policy, discount = 1, stop = -1) {
  const chain = new BandedChain(mdp.size, mdp.strides[0]);
  for (let s = 0; s < mdp.size; s++) {
    chain.leaks[s] = s === stop ? 1 : 1 - discount;
    if (s === stop) continue;
    mdp.strides.forEach((stride, k) => {
      const death = mdp.deaths[s][k] / mdp.system.arrivalRate;
      if (death > 0) chain.rates[chain.at(s, s - stride)] = death;
      const joining = policy[3 * s + k + 1];
      if (joining > 0) chain.rates[chain.at(s, s + stride)] = discount * joining;
    });
  }
  return chain.eliminate();
}

/** @param {Mdp} mdp @param {Policy} policy @returns {Evaluation} */
export function evaluate(mdp, policy) {
  const occupancy = chainOf(mdp, policy).stationaryLaw();
  const rewards = meanUnder(policy, mdp.rewards);
  const profit = occupancy.reduce((sum, share, s) => sum + share * rewards[s], 0);
  const outsourced = occupancy.reduce((sum, share, s) => sum + share * policy[3 * s], 0);
  const refunded = Math.max(1 - profit - mdp.system.outsourcingCost * outsourced, 0);
  return { profit, outsourced, refunded, occupancy };
}

/**
 * A policy's discounted values or, without a discount, its bias. The bias is measured from the
 * most frequent state, since the empty one can be too rare for that.
 * @param {Mdp} mdp @param {Policy} policy
 */
export function valuesOf(mdp, policy, discount = 1) {
  const rewards = meanUnder(policy, mdp.rewards);
  if (discount < 1) return chainOf(mdp, policy, discount).totals(rewards);
  const { profit, occupancy } = evaluate(mdp, policy);
  const usual = occupancy.indexOf(Math.max(...occupancy));
  const surplus = rewards.map((reward, s) => (s === usual ? 0 : reward - profit));
  return chainOf(mdp, policy, 1, usual).totals(surplus);
}
