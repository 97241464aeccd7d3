/** The queues running, under a policy or routed by hand, with the cost of each choice. */

import { ACTIONS, effectOf, row } from "../model/mdp.js";
import { score } from "../model/oracle.js";
import { paintedPolicy } from "../model/painting.js";
import { Run } from "../model/run.js";
import { Shelf } from "../model/shelf.js";
import { TOLERANCE } from "../model/solvers.js";
import { byId, field, html, onClick } from "../widgets/dom.js";
import {
  actionNames,
  count,
  figure,
  fixed,
  listPolicies,
  showFigures,
  stateName,
} from "../widgets/figures.js";
import { actionOfKey } from "../widgets/keys.js";
import { drawLanes } from "../widgets/lanes.js";
import { actionKeys } from "../widgets/maps.js";
import { Player } from "../widgets/player.js";
import { Slider } from "../widgets/slider.js";

/** @import { Undoable } from "../model/undoable.js" */

const SPEEDS = [0.5, 1, 2, 5, 10, 20, 50, 100, 1000, 10_000, 100_000];

/** @param {Run} run */
function listChoices({ solved, choices }) {
  const rows = choices.map(({ job, state, action }) => {
    const costs = row(solved.regrets, state).map((cost, a) => {
      const shown = effectOf(solved.mdp, state, a) === a ? figure(cost, 3) : "full";
      return html("td", {}, a === action ? html("mark", {}, shown) : shown);
    });
    const found = html("td", {}, solved.mdp.states[state].join(" and "));
    return html("tr", {}, html("th", { scope: "row" }, count(job)), found, ...costs);
  });
  byId("live-choices").replaceChildren(...rows);
}

/** What the last choice cost, and what the next job finds. @param {Run} run */
function prompt({ solved, choices, queues, isWaiting }) {
  const question = isWaiting
    ? `A job finds ${stateName(solved.mdp, queues.state)}. Where should it go?`
    : "The next job is on its way.";
  if (!choices.length) return question;
  const cost = solved.regrets[3 * choices[0].state + choices[0].action];
  const verdict = cost < TOLERANCE ? "was the best" : `cost ${fixed(cost, 3)} more than the best`;
  return `Your last choice ${verdict}. ${question}`;
}

/** @param {Undoable<Painting>} paintings @returns {Panel} */
export function livePanel(paintings) {
  const router = field("live-router");
  listPolicies(router);
  const speed = new Slider("live-speed", "Jobs a second", SPEEDS, 2, () => {});
  byId("live-controls").append(speed.element);
  const shelf = new Shelf((/** @type {Run} */ { jobs }) => jobs > 0);
  /** @type {Run} */ let run;
  /** @type {Policy | undefined} */ let policy;
  let exactLoss = 0;

  const player = new Player(byId("live-run"), (seconds) => {
    run.advance(seconds * speed.value, policy);
    if (run.isWaiting) player.pause();
    draw();
  });

  function draw() {
    const { mdp } = run.solved;
    const last = run.isWaiting ? undefined : run.choices[0].action;
    drawLanes(byId("live-lanes"), mdp.system, mdp.states[run.queues.state], run.counts, last);
    listChoices(run);
    showFigures(byId("live-figures"), {
      Jobs: count(run.jobs),
      "Profit per job so far": figure(run.profit(), 4),
      "Mean cost of a choice": figure(run.regret / Math.max(run.jobs, 1), 4),
      ...(policy ? { "Its exact long-run mean": figure(exactLoss, 4) } : {}),
    });
    const [status, words] = [byId("live-prompt"), prompt(run)];
    if (!policy && status.textContent !== words) status.textContent = words;
  }

  /** A hand that is quicker than the clock skips the wait. @param {number} action */
  function routeByHand(action) {
    run.advance(Infinity);
    run.route(action);
    player.run();
    draw();
  }

  function pause() {
    // By hand there is no button to run on, so the clock stops only at an arrival.
    if (!policy && player.isRunning) run.advance(Infinity);
    player.pause();
  }

  /** @param {Solved} solved */
  function load(solved, isRestart = false) {
    pause();
    const { mdp, policies } = solved;
    policy =
      router.value === "painted" ? paintedPolicy(mdp, paintings.present) : policies[router.value];
    exactLoss = policy ? solved.profit - score(solved, policy).profit : 0;
    run = shelf.take([mdp.system, router.value, policy?.join()], () => new Run(solved), isRestart);
    byId("live-hand").hidden = Boolean(policy);
    byId("live-run").hidden = !policy;
    for (const a of ACTIONS) {
      byId(`route-${a}`).replaceChildren(actionKeys(mdp.system)[a]);
      byId(`cost-${a}`).textContent = actionNames(mdp.system)[a];
    }
    draw();
  }

  for (const a of ACTIONS) onClick(`route-${a}`, () => routeByHand(a));
  router.addEventListener("change", () => load(run.solved));
  onClick("live-restart", () => load(run.solved, true));
  return {
    load,
    pause,
    press(event) {
      const action = actionOfKey(event);
      if (policy || action === undefined) return false;
      routeByHand(action);
      return true;
    },
  };
}
