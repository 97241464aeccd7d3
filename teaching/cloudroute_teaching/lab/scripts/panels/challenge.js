/** The challenge is to beat the best index policy or, where that is optimal, to draw level with it.
 * A painting must also beat the policy that it began as, so a copy alone never wins. */

import { score } from "../model/oracle.js";
import { BLANK, sourcesOf, UNRECORDED } from "../model/painting.js";
import { byId, html, SETTINGS } from "../widgets/dom.js";
import { fixed } from "../widgets/figures.js";

const LEAST_LEAD = 1e-6;

/** What each policy that can be copied is called. @type {Record<string, string>} */
export const SOURCE_NAMES = {
  [BLANK.source]: "Join the shortest queue",
  outsource: "Outsource every job",
  ...Object.fromEntries(Object.entries(SETTINGS.policies).map(([key, { name }]) => [key, name])),
};

/** @param {string} source */
function origin(source) {
  if (source === BLANK.source) return "";
  if (source === UNRECORDED) return "An older lab did not record whether your policy was copied. ";
  return `Your policy was copied from “${SOURCE_NAMES[source]}”. `;
}

/**
 * All that can be said of a painting with this source. The first whose limit the gap is within holds.
 * @param {Solved} solved @param {string} source @returns {[limit: number, words: string][]}
 */
function verdicts(solved, source) {
  const { gaps } = solved;
  const start = source === UNRECORDED ? Infinity : score(solved, sourcesOf(solved)[source]).gap;
  if (start <= LEAST_LEAD) return [[Infinity, "You cannot win by starting from an optimum."]];
  const indices = Object.keys(gaps).filter((name) => !["optimal", "bs"].includes(name));
  const best = indices.reduce((a, b) => (gaps[b] < gaps[a] ? b : a));
  const goal = Math.min(start, gaps[best]);
  const rival =
    start < gaps[best] - LEAST_LEAD
      ? `the ${fixed(start, 3)}% that you began with`
      : `the best index's (${SOURCE_NAMES[best]}, at ${fixed(goal, 3)}%)`;
  const perfect = "You have won: no policy earns more than yours.";
  if (goal <= LEAST_LEAD) {
    return [
      [0, perfect],
      [Infinity, "An index policy is optimal here. You win if you reach a gap of 0 too."],
    ];
  }
  return [
    [0, perfect],
    [goal - LEAST_LEAD, `You have won: your gap is below ${rival}.`],
    [Infinity, `You win if your gap gets below ${rival}.`],
  ];
}

/**
 * Make room for the longest verdict, so that the grid below stays where it is.
 * @param {Solved} solved @param {string} source @returns {(gap: number) => void} Shows a verdict.
 */
export function setChallenge(solved, source) {
  const all = verdicts(solved, source);
  const lines = all.map(([, words]) => origin(source) + words);
  byId("painting-room").replaceChildren(...lines.map((line) => html("p", {}, line)));
  return (gap) => {
    byId("painting-status").textContent = lines[all.findIndex(([limit]) => gap <= limit)];
  };
}
