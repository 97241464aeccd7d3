/** A policy that is painted state by state. Each change makes a new painting. */

import { shortestQueue } from "./indices.js";
import { only, policyFrom, row } from "./mdp.js";
import { outsourceAll } from "./solvers.js";

/** @type {Painting} */
export const BLANK = { cells: new Map(), source: "shortest" };

/** The source of a painting whose link is too old to name one. */
export const UNRECORDED = "unrecorded";

/** The policies that a painting can start from, by name. @param {Solved} solved */
export function sourcesOf({ mdp, policies }) {
  const simple = { [BLANK.source]: shortestQueue(mdp), outsource: outsourceAll(mdp) };
  return /** @type {Record<string, Policy>} */ ({ ...simple, ...policies });
}

/** @param {Solved} solved @param {string} source @returns {Painting} */
export function copyOf(solved, source) {
  if (source === BLANK.source) return BLANK;
  const policy = sourcesOf(solved)[source];
  return {
    cells: new Map(solved.mdp.states.map((jobs, s) => [`${jobs}`, row(policy, s)])),
    source,
  };
}

/**
 * The same painting comes back if the states have that action already.
 * @param {Painting} painting @param {number[][]} states @param {number} action @returns {Painting}
 */
export function painted(painting, states, action) {
  const weights = only(action);
  if (states.every((jobs) => `${painting.cells.get(`${jobs}`)}` === `${weights}`)) return painting;
  const cells = new Map(painting.cells);
  for (const jobs of states) cells.set(`${jobs}`, weights);
  return { ...painting, cells };
}

/** States that are not painted join the shortest queue. @param {Mdp} mdp @param {Painting} painting */
export function paintedPolicy(mdp, { cells }) {
  const blank = shortestQueue(mdp);
  return policyFrom(mdp, (s) => cells.get(`${mdp.states[s]}`) ?? row(blank, s));
}
