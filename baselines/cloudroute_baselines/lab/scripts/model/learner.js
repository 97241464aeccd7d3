/** Tabular Q-learning on one endless stream of jobs. */

import { bestAction, greedy } from "./mdp.js";
import { Simulation } from "./simulation.js";

const STEP_SIZE_DECAY = 0.7;

export class Learner {
  steps = 0;
  meanReward = 0;

  /**
   * @param {Mdp} mdp
   * @param {{ exploration: number, discount: number, isCentred: boolean }} options
   */
  constructor(mdp, options) {
    this.options = options;
    this.queues = new Simulation(mdp);
    this.table = new Float64Array(3 * mdp.size);
    this.visits = new Float64Array(3 * mdp.size);
  }

  /** @param {number} steps The number of jobs since the start. */
  learnUntil(steps) {
    const { queues, table, visits } = this;
    const { exploration, discount, isCentred } = this.options;
    while (this.steps < steps) {
      const explores = Math.random() < exploration;
      const action = explores ? Math.floor(3 * Math.random()) : bestAction(table, queues.state);
      const entry = 3 * queues.state + action;
      const reward = queues.mdp.rewards[entry];
      queues.route(action);
      queues.runToArrival();
      this.meanReward += (reward - this.meanReward) / ++this.steps;
      const ahead = table[3 * queues.state + bestAction(table, queues.state)];
      const target = reward - (isCentred ? this.meanReward : 0) + discount * ahead;
      table[entry] += (target - table[entry]) / (++visits[entry]) ** STEP_SIZE_DECAY;
    }
  }

  policy() {
    return greedy(this.queues.mdp, this.table);
  }
}
