/** Questions on which intuition fails. The solver works out each answer when it is asked for. */

import { shortestQueue } from "./indices.js";
import { row } from "./mdp.js";
import { score, solve } from "./oracle.js";

/**
 * @typedef {object} Puzzle
 * @property {string} title
 * @property {string} story It ends with the question.
 * @property {System} system
 * @property {string[]} options
 * @property {{ name: string, best: (...values: number[]) => number }} measure
 * @property {(solved: Solved) => number[]} values The measure for each option.
 * @property {number[]} [jobs] The state in question, if there is one.
 * @property {string} [policy] The policy that the answer's picture shows; by default the optimal one.
 * @property {string} reason
 * @property {string} followUp What to try in the rest of the lab.
 */

const COST = { name: "Cost over the best choice", best: Math.min };
const PROFIT = { name: "Profit per job", best: Math.max };

/**
 * @param {Omit<System, "nodes">} jobs @param {number} slowServers @param {number} slowRate
 * @returns {System}
 */
function fastAndSlow(jobs, slowServers, slowRate, capacity = 10) {
  const nodes = [
    { name: "node 1", servers: 1, serviceRate: 4, capacity },
    { name: "node 2", servers: slowServers, serviceRate: slowRate, capacity },
  ];
  return { ...jobs, nodes };
}

/** The parts of a puzzle that asks where one job should go. @param {number[]} jobs */
function oneDecision(jobs) {
  return {
    jobs,
    options: ["Outsource it", "Send it to node 1", "Send it to node 2"],
    measure: COST,
    values: (/** @type {Solved} */ { mdp, regrets }) =>
      row(regrets, jobs[0] * mdp.strides[0] + jobs[1]),
  };
}

const OVERLOADED = fastAndSlow(
  { arrivalRate: 12, abandonmentRate: 0.25, outsourcingCost: 0.3, deadline: "dbs" },
  4,
  1,
  20,
);

/** @type {Puzzle[]} */
export const PUZZLES = [
  {
    title: "The idle server",
    story:
      "Node 1 has one fast server, and node 2 has one that is eight times slower. A job must be " +
      "finished by its deadline, and outsourcing costs 60% of its price. A new job finds three " +
      "jobs at node 1, while node 2 stands idle. Where should it go?",
    system: fastAndSlow(
      { arrivalRate: 2, abandonmentRate: 0.2, outsourcingCost: 0.6, deadline: "des" },
      1,
      0.5,
    ),
    ...oneDecision([3, 0]),
    reason:
      "The fast server clears four jobs in half the time that the slow one needs for one. The job " +
      "is safer in the queue, by more than the delay that it causes there, so the slow server " +
      "should stay idle. The bottom row of the map shows how long the queue must be before that " +
      "changes.",
    followUp:
      "Raise the arrival rate. The job's own risk stays the same, and yet the slow server is " +
      "called in sooner.",
  },
  {
    title: "A good bet for the job",
    story:
      "A job finds three jobs at node 1 and five at node 2. Its chance of a refund is 27% at node " +
      "1 and 20% at node 2, while outsourcing costs half of its price. Where should it go?",
    system: fastAndSlow(
      { arrivalRate: 8, abandonmentRate: 0.5, outsourcingCost: 0.5, deadline: "dbs" },
      4,
      1,
    ),
    ...oneDecision([3, 5]),
    reason:
      "On this job alone you would lose 0.2 at node 2 and 0.5 outside. But a job that joins a " +
      "queue also holds up the jobs that come after it, and at this load it does them more harm " +
      "than it risks itself. A good index must count that harm.",
    followUp:
      "Lower the arrival rate. With fewer jobs to hold up, longer queues are worth joining.",
  },
  {
    title: "Looking can hurt",
    story:
      "Jobs arrive half as fast again as the servers can work. Two routers look at the queues " +
      "before they choose. The third rolls a die, with the best fixed odds for each node and for " +
      "outsourcing. Which earns the most?",
    system: OVERLOADED,
    options: [
      "Join the shortest queue",
      "Do what is best for each job",
      "Roll the die, without looking",
    ],
    measure: PROFIT,
    values: (solved) =>
      [shortestQueue(solved.mdp), solved.policies.io, solved.policies.bs].map(
        (policy) => score(solved, policy).profit,
      ),
    policy: "io",
    reason:
      "The map shows the router that does what is best for each job. It lets the queues grow until " +
      "joining is hardly better than outsourcing, so nearly every job loses about that much. The " +
      "die sends enough jobs away to keep the queues short.",
    followUp: "Lower the arrival rate until looking pays, and watch the two change places.",
  },
  {
    title: "The price of patience",
    story:
      "Jobs arrive faster than the servers can work, and each does what is best for itself. You " +
      "may choose your customers. With which do you earn the most?",
    system: { ...OVERLOADED, abandonmentRate: 1 },
    options: [
      "Those who wait one unit of time on average",
      "Those who wait twice as long",
      "Those who wait four times as long",
    ],
    measure: PROFIT,
    values: ({ mdp }) =>
      [1, 0.5, 0.25].map((abandonmentRate) => {
        const solved = solve({ ...mdp.system, abandonmentRate });
        return score(solved, solved.policies.io).profit;
      }),
    policy: "io",
    reason:
      "The map shows the least patient jobs, and that of the last puzzle the most patient, who " +
      "join longer queues. The servers were busy most of the time already, so few more jobs get " +
      "served. Jobs that would have been outsourced now wait, and many are refunded in full.",
    followUp:
      "Lower the abandonment rate. The optimal profit does not fall, so the fault lies with the router.",
  },
];
