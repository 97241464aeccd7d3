/** The queues in continuous time, event by event. */

import { effectOf } from "./mdp.js";
import { lossRate } from "./queue.js";

/** @typedef {{ wait: number, node: number, kind: "arrival" | "served" | "refunded" }} QueueEvent */

export class Simulation {
  state = 0;

  /** @param {Mdp} mdp */
  constructor(mdp) {
    this.mdp = mdp;
  }

  /** The next event, whose wait is in mean gaps between jobs. @returns {QueueEvent} */
  draw() {
    const { system, deaths, queues, states } = this.mdp;
    const [first, second] = deaths[this.state];
    const total = system.arrivalRate + first + second;
    const wait = (-Math.log(1 - Math.random()) * system.arrivalRate) / total;
    const lot = Math.random() * total;
    if (lot >= first + second) return { wait, node: -1, kind: "arrival" };
    const node = lot < first ? 0 : 1;
    const isLost = lot - node * first < lossRate(queues[node], states[this.state][node]);
    return { wait, node, kind: isLost ? "refunded" : "served" };
  }

  /** @param {number} node From 0. */
  depart(node) {
    this.state -= this.mdp.strides[node];
  }

  /** Route the job that has arrived, and return what the action came to. @param {number} action */
  route(action) {
    const effect = effectOf(this.mdp, this.state, action);
    this.state = this.mdp.successors[3 * this.state + action];
    return effect;
  }

  /** Draw an action from a policy. @param {Policy} policy */
  choose(policy) {
    const lot = Math.random() - policy[3 * this.state];
    if (lot < 0) return 0;
    return lot < policy[3 * this.state + 1] ? 1 : 2;
  }

  runToArrival() {
    for (let event = this.draw(); event.kind !== "arrival"; event = this.draw()) {
      this.depart(event.node);
    }
  }
}
