/** The states, rewards and moves of a system of two nodes, and tables over them. */

import { abandonmentProbability, deathRate, queuesOf } from "./queue.js";

export const ACTIONS = [0, 1, 2];

/** The states are in the order of Python's `FiniteMDP`. @param {System} system @returns {Mdp} */
export function buildMdp(system) {
  const queues = queuesOf(system);
  const [columns, rows] = system.nodes.map((node) => node.capacity + 1);
  const size = columns * rows;
  const strides = [rows, 1];
  const states = Array.from({ length: size }, (_, s) => [Math.floor(s / rows), s % rows]);
  const deaths = states.map((jobs) => queues.map((queue, k) => deathRate(queue, jobs[k])));
  const rewards = new Float64Array(3 * size).fill(1 - system.outsourcingCost);
  const successors = Int32Array.from(rewards, (_, entry) => Math.floor(entry / 3));
  states.forEach((jobs, s) => {
    queues.forEach((queue, k) => {
      if (jobs[k] === system.nodes[k].capacity) return;
      rewards[3 * s + k + 1] = 1 - abandonmentProbability(queue, jobs[k]);
      successors[3 * s + k + 1] = s + strides[k];
    });
  });
  return { system, queues, size, strides, states, deaths, rewards, successors };
}

/**
 * What an action comes to, as a job that is sent to a full node is outsourced.
 * @param {Mdp} mdp @param {number} state @param {number} action
 */
export function effectOf(mdp, state, action) {
  return mdp.successors[3 * state + action] === state ? 0 : action;
}

/** A state's three entries. @param {ActionTable} table @param {number} state */
export function row(table, state) {
  return [table[3 * state], table[3 * state + 1], table[3 * state + 2]];
}

/** The first action with the highest entry. @param {ActionTable} table @param {number} state */
export function bestAction(table, state) {
  const entries = row(table, state);
  return entries.indexOf(Math.max(...entries));
}

/**
 * A policy from the weights of the actions in each state.
 * @param {Mdp} mdp @param {(state: number) => number[]} weightsIn @returns {Policy}
 */
export function policyFrom(mdp, weightsIn) {
  const policy = new Float64Array(3 * mdp.size);
  for (let s = 0; s < mdp.size; s++) {
    const weights = weightsIn(s);
    const total = weights[0] + weights[1] + weights[2];
    for (const a of ACTIONS) policy[3 * s + effectOf(mdp, s, a)] += weights[a] / total;
  }
  return policy;
}

/** The weights that take one action for certain. @param {number} action */
export function only(action) {
  return ACTIONS.map((a) => Number(a === action));
}

/** @param {Mdp} mdp @param {ActionTable} table */
export function greedy(mdp, table) {
  return policyFrom(mdp, (s) => only(bestAction(table, s)));
}

/** The mean entry under a policy. @param {Policy} policy @param {ActionTable} table */
export function meanUnder(policy, table) {
  return Float64Array.from({ length: policy.length / 3 }, (_, s) =>
    ACTIONS.reduce((sum, a) => sum + policy[3 * s + a] * table[3 * s + a], 0),
  );
}
