/** Tabular Q-learning on one endless stream of jobs. */

import { bestAction, greedy, row } from "./mdp.js";
import { Simulation } from "./simulation.js";

const STEP_SIZE_DECAY = 0.7;

export class Learner {
  steps = 0;
  meanReward = 0;

  /**
   * @param {Mdp} mdp
   * @param {{ exploration: number, discount: number, isCentred: boolean, stepSize?: number }} options
   *   Without a step size, the steps shrink.
   */
  constructor(mdp, options) {
    this.options = options;
    this.queues = new Simulation(mdp);
    this.table = new Float64Array(3 * mdp.size);
    this.visits = new Float64Array(3 * mdp.size);
  }

  /** Route one job, learn from it, and return the numbers of that update. */
  step() {
    const { queues, table, visits } = this;
    const { exploration, discount, isCentred, stepSize } = this.options;
    const { state } = queues;
    const explores = Math.random() < exploration;
    const action = explores ? Math.floor(3 * Math.random()) : bestAction(table, state);
    const entry = 3 * state + action;
    const [reward, before] = [queues.mdp.rewards[entry], table[entry]];
    queues.route(action);
    queues.runToArrival();
    // The centre leaves this reward out, or else the first one would cancel itself.
    const [next, centre] = [queues.state, isCentred ? this.meanReward : 0];
    this.meanReward += (reward - this.meanReward) / ++this.steps;
    const ahead = table[3 * next + bestAction(table, next)];
    visits[entry]++;
    const size = stepSize || visits[entry] ** -STEP_SIZE_DECAY;
    table[entry] += size * (reward - centre + discount * ahead - before);
    return {
      state,
      action,
      explores,
      reward,
      centre,
      next,
      ahead,
      size,
      before,
      after: table[entry],
    };
  }

  /** @param {number} steps The number of jobs since the start. */
  learnUntil(steps) {
    while (this.steps < steps) this.step();
  }

  /**
   * Each state's value of an action or, without one, its highest. It is NaN until it has been tried.
   * @param {number} [action]
   */
  values(action) {
    return Float64Array.from(this.queues.mdp.states, (_, s) => {
      const tried = row(this.visits, s);
      const isTried = action === undefined ? Math.max(...tried) : tried[action];
      return isTried ? this.table[3 * s + (action ?? bestAction(this.table, s))] : NaN;
    });
  }

  policy() {
    return greedy(this.queues.mdp, this.table);
  }
}
