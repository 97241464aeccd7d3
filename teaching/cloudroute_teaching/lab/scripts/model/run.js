/** One stream of jobs, and what has become of them. */

import { Simulation } from "./simulation.js";

const LISTED_CHOICES = 6;

export class Run {
  jobs = 0;
  regret = 0;
  counts = { served: [0, 0], refunded: [0, 0], outsourced: 0 };
  /** The latest first. @type {{ job: number, state: number, action: number }[]} */
  choices = [];
  isWaiting = true;

  /** @param {Solved} solved */
  constructor(solved) {
    this.solved = solved;
    this.queues = new Simulation(solved.mdp);
    this.event = this.queues.draw();
  }

  /** Route the job that is waiting. @param {number} choice */
  route(choice) {
    const { state } = this.queues;
    const action = this.queues.route(choice);
    this.regret += this.solved.regrets[3 * state + action];
    this.counts.outsourced += Number(action === 0);
    this.choices.unshift({ job: ++this.jobs, state, action });
    this.choices.splice(LISTED_CHOICES);
    this.isWaiting = false;
    this.event = this.queues.draw();
  }

  /**
   * Let time pass. Without a policy it stops at the next arrival.
   * @param {number} time In mean gaps between jobs. @param {Policy} [policy]
   */
  advance(time, policy) {
    for (let left = time; ; ) {
      if (this.isWaiting) {
        if (!policy) return;
        this.route(this.queues.choose(policy));
      }
      const { wait, kind, node } = this.event;
      this.event.wait -= left;
      if (wait > left) return;
      left -= wait;
      this.isWaiting = kind === "arrival";
      if (kind === "arrival") continue;
      this.counts[kind][node]++;
      this.queues.depart(node);
      this.event = this.queues.draw();
    }
  }

  /** What the jobs that have left earned on average. */
  profit() {
    const { served, refunded, outsourced } = this.counts;
    const earned =
      served[0] + served[1] + outsourced * (1 - this.solved.mdp.system.outsourcingCost);
    return earned / Math.max(served[0] + served[1] + refunded[0] + refunded[1] + outsourced, 1);
  }
}
