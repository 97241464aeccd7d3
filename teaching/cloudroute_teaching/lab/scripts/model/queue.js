/** One node on its own: a multi-server queue whose jobs abandon. */

const NEGLIGIBLE = 1e-40;

/** @param {System} system @returns {Queue[]} */
export function queuesOf({ nodes, abandonmentRate, deadline }) {
  return nodes.map(({ servers, serviceRate }) => {
    return { servers, serviceRate, abandonmentRate, safe: deadline === "dbs" ? servers : 0 };
  });
}

/** L(i), the rate at which jobs abandon. @param {Queue} queue @param {number} jobs */
export function lossRate(queue, jobs) {
  return queue.abandonmentRate * Math.max(jobs - queue.safe, 0);
}

/** D(i), the rate at which jobs leave, served or not. @param {Queue} queue @param {number} jobs */
export function deathRate(queue, jobs) {
  return queue.serviceRate * Math.min(jobs, queue.servers) + lossRate(queue, jobs);
}

/** The chance of a refund for a job that finds others. @param {Queue} queue @param {number} jobs */
export function abandonmentProbability(queue, jobs) {
  return lossRate(queue, jobs + 1) / deathRate(queue, jobs + 1);
}

/** The most likely job count at a given rate. @param {Queue} queue @param {number} rate */
export function mode(queue, rate) {
  const allBusy = deathRate(queue, queue.servers);
  if (rate <= allBusy) return Math.floor((queue.servers * rate) / allBusy);
  return queue.servers + Math.floor((rate - allBusy) / queue.abandonmentRate);
}

/**
 * The mean loss rate of an unlimited node that is fed at `rate`, and its slope in that rate.
 * Weights are built outwards from the mode, so none overflows.
 * @param {Queue} queue @param {number} rate
 */
export function meanLoss(queue, rate) {
  if (rate === 0) return { loss: 0, slope: abandonmentProbability(queue, 0) };
  const centre = mode(queue, rate);
  const weights = [[centre, 1]];
  for (let i = centre, weight = 1; i > 0 && weight > NEGLIGIBLE; i--) {
    weight *= deathRate(queue, i) / rate;
    weights.push([i - 1, weight]);
  }
  for (let i = centre + 1, weight = 1; weight > NEGLIGIBLE; i++) {
    weight *= rate / deathRate(queue, i);
    weights.push([i, weight]);
  }
  /** @param {(jobs: number) => number} f */
  const sum = (f) => weights.reduce((total, [i, weight]) => total + weight * f(i), 0);
  const total = sum(() => 1);
  const loss = sum((i) => lossRate(queue, i)) / total;
  const jobs = sum((i) => i) / total;
  return { loss, slope: sum((i) => (lossRate(queue, i) - loss) * (i - jobs)) / total / rate };
}
