/**
 * The index policies. Entry i of a node's index is the price of a job that finds i others there.
 * They are twins of the Python package's, and the tests hold the two together.
 */

import { only, policyFrom } from "./mdp.js";
import { abandonmentProbability, deathRate, lossRate, meanLoss, mode } from "./queue.js";
import { bestSplit } from "./split.js";

const TIE = 1e-12;
const RESIDUAL_LAG = 0.15;

/** @typedef {{ loss: number, death: number }} Increment What one more job adds to L and to D. */

/** @param {number} size */
function levels(size) {
  return [...Array(size).keys()];
}

/** The running maximum, within 0 and 1. @param {number[]} index */
function rising(index) {
  return index.map((_, i) => Math.min(Math.max(0, ...index.slice(0, i + 1)), 1));
}

/**
 * The policy-improvement index, which is the step in the bias of the node at its rate in the split.
 * Its recursion is stable only towards the mode, so it runs there from both sides.
 * @param {Queue} queue @param {number} size @param {number} rate
 */
function improvementIndex(queue, size, rate) {
  const { loss } = meanLoss(queue, rate);
  const turn = rate > 0 ? Math.min(mode(queue, rate) + 1, size) : 0;
  const index = Array(size).fill(0);
  for (let i = 0; i < turn; i++) {
    index[i] = (loss - lossRate(queue, i) + deathRate(queue, i) * (index[i - 1] ?? 0)) / rate;
  }
  let top = size;
  for (let damping = 1; turn < size && damping > 1e-18; ) damping *= rate / deathRate(queue, ++top);
  for (let i = top, value = abandonmentProbability(queue, top); i > turn; i--) {
    value = (lossRate(queue, i) - loss + rate * value) / deathRate(queue, i);
    if (i <= size) index[i - 1] = value;
  }
  return rising(index);
}

/** @param {Queue} queue @param {number} size @returns {Increment[]} */
function increments(queue, size) {
  return levels(size).map((i) => {
    const loss = i < queue.safe ? 0 : queue.abandonmentRate;
    return { loss, death: loss + (i < queue.servers ? queue.serviceRate : 0) };
  });
}

/**
 * Whittle's index: the loss added per job admitted, when the threshold rises by one place.
 * @param {Increment[]} places @param {number} rate
 */
function whittleIndex(places, rate) {
  let [value, denominator, death, topShare] = [0, 0, 0, 1];
  const index = places.map((place) => {
    death += place.death;
    denominator += place.death;
    value += (place.loss - value * place.death) / denominator;
    const growth = (topShare * rate) / death;
    denominator /= 1 + growth;
    topShare = growth / (1 + growth);
    return value;
  });
  return rising(index);
}

/**
 * Puts the places of both nodes in one order, and prices them as if they were one queue.
 * @param {Mdp} mdp @param {Increment[][]} places @param {number[][]} whittle
 */
function residualPolicy(mdp, places, whittle) {
  const order = whittle
    .flatMap((index, k) => index.map((own, i) => ({ k, i, own: Math.round(own / TIE) })))
    .sort((a, b) => a.own - b.own || mdp.queues[b.k].serviceRate - mdp.queues[a.k].serviceRate);
  const pooled = whittleIndex(
    order.map(({ k, i }) => places[k][i]),
    mdp.system.arrivalRate,
  );
  const [prices, positions] = [structuredClone(whittle), structuredClone(whittle)];
  order.forEach(({ k, i }, n) => {
    const lagged = pooled[n] - RESIDUAL_LAG * (pooled[n] - pooled[Math.max(n - 1, 0)]);
    prices[k][i] = Math.max(lagged, abandonmentProbability(mdp.queues[k], i));
    positions[k][i] = n;
  });
  const [one, other] = mdp.system.nodes;
  const sameRate = one.serviceRate === other.serviceRate;
  if (sameRate && one.servers === other.servers && one.capacity === other.capacity) {
    // The order among identical nodes is arbitrary, so they share the means.
    for (const both of [prices, positions]) {
      both.fill(both[0].map((value, i) => (value + both[1][i]) / 2));
    }
  }
  return indexPolicy(mdp, prices, positions);
}

/**
 * Takes the lowest index if it is below the cost of outsourcing. Tied nodes share the job, unless
 * `positions` puts one of them first.
 * @param {Mdp} mdp @param {number[][]} indices @param {number[][]} [positions]
 */
function indexPolicy(mdp, indices, positions) {
  const limit = mdp.system.outsourcingCost - TIE;
  return policyFrom(mdp, (s) => {
    const [i, j] = mdp.states[s];
    const [first, second] = [indices[0][i], indices[1][j]].map((x) => (x < limit ? x : Infinity));
    if (Math.min(first, second) === Infinity) return only(0);
    if (Math.abs(first - second) > TIE) return only(first < second ? 1 : 2);
    const lead = positions ? positions[1][j] - positions[0][i] : 0;
    return lead ? only(lead > 0 ? 1 : 2) : [0, 1, 1];
  });
}

/** Joins the node with fewer jobs, and outsources only when both are full. @param {Mdp} mdp */
export function shortestQueue(mdp) {
  return policyFrom(mdp, (s) => {
    const counts = mdp.states[s].map((i, k) => (i < mdp.system.nodes[k].capacity ? i : Infinity));
    return [0, Number(counts[0] <= counts[1]), Number(counts[1] <= counts[0])];
  });
}

/** @param {Mdp} mdp @returns {Record<string, Policy>} */
export function indexPolicies(mdp) {
  const { queues, system } = mdp;
  const sizes = system.nodes.map((node) => node.capacity);
  const split = bestSplit(mdp);
  const selfish = queues.map((queue, k) =>
    levels(sizes[k]).map((i) => abandonmentProbability(queue, i)),
  );
  const improved = queues.map((queue, k) => improvementIndex(queue, sizes[k], split[k + 1]));
  const places = queues.map((queue, k) => increments(queue, sizes[k]));
  const whittle = places.map((each) => whittleIndex(each, system.arrivalRate));
  return {
    bs: policyFrom(mdp, () => split),
    io: indexPolicy(mdp, selfish),
    pi: indexPolicy(mdp, improved),
    rb: indexPolicy(mdp, whittle),
    residual: residualPolicy(mdp, places, whittle),
  };
}
