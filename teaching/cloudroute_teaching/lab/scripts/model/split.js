/** The best Bernoulli split, which routes at random and never looks at the queues. */

import { abandonmentProbability, deathRate, meanLoss } from "./queue.js";

const HALVINGS = 60;

/** Where a rising function passes zero. @param {(x: number) => number} f @param {number} top */
function root(f, top) {
  if (f(0) >= 0) return 0;
  if (f(top) <= 0) return top;
  let [low, high] = [0, top];
  for (let step = 0; step < HALVINGS; step++) {
    const middle = (low + high) / 2;
    if (f(middle) < 0) low = middle;
    else high = middle;
  }
  return high;
}

/**
 * How far the slope of the loss rate has risen since the rate 0. A node whose jobs can abandon in
 * service moves like one with faster servers and safe jobs, and that form keeps a tiny rise.
 * @param {Queue} queue @param {number} rate
 */
function rise(queue, rate) {
  const twin = { ...queue, serviceRate: deathRate(queue, 1), safe: queue.servers };
  return (1 - abandonmentProbability(queue, 0)) * meanLoss(twin, rate).slope;
}

/**
 * The outsourced rate, and then each node's. A node is fed until one more job loses as much there
 * as outsourcing costs. If that would take more jobs than there are, the slopes are made equal.
 * @param {Mdp} mdp
 */
export function bestSplit({ system, queues }) {
  const { arrivalRate: total, outsourcingCost: cost } = system;
  const risks = queues.map((queue) => abandonmentProbability(queue, 0));
  const rates = queues.map((queue, k) =>
    cost >= 1 ? total : root((rate) => risks[k] - cost + rise(queue, rate), total),
  );
  if (rates[0] + rates[1] <= total) return [total - rates[0] - rates[1], ...rates];
  const first = root(
    (rate) => risks[0] - risks[1] + rise(queues[0], rate) - rise(queues[1], total - rate),
    total,
  );
  return [0, first, total - first];
}
