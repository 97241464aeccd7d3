/** A system and a painting as the text of a link, and back. Nothing in a link is trusted. */

import { BLANK, UNRECORDED } from "./painting.js";

/** Version 2 added the source of the painting. A lab of version 1 refuses it, and so hides no copy. */
const VERSION = 2;
const UNPAINTED = ".";
const FIRST_CODE = "0".charCodeAt(0);
const [LONGEST_LINK, LONGEST_NAME] = [100_000, 40];
const [LEAST_RATE, MOST_RATE, WIDEST_RATIO] = [1e-17, 1e17, 1.01e7];

/** It shows that a link was cut short or mistyped, and is no seal. @param {string} text */
function checksum(text) {
  let sum = 0;
  for (const letter of text) sum = (31 * sum + letter.charCodeAt(0)) % 1_000_000_007;
  return sum.toString(36);
}

/** The job counts of each state, as a painting has them. @param {System} system */
function statesOf({ nodes }) {
  const [columns, rows] = nodes.map((node) => node.capacity + 1);
  return Array.from({ length: columns * rows }, (_, s) => `${Math.floor(s / rows)},${s % rows}`);
}

/** A state has one letter, which stands for its weights. @param {System} system @param {Painting} painting */
export function writeLink(system, painting) {
  const rows = statesOf(system).map((jobs) => JSON.stringify(painting.cells.get(jobs) ?? null));
  const kinds = [...new Set(rows)].filter((row) => row !== "null");
  const letters = rows.map((row) =>
    row === "null" ? UNPAINTED : String.fromCharCode(FIRST_CODE + kinds.indexOf(row)),
  );
  const weights = kinds.map((row) => JSON.parse(row));
  const cells = weights.length ? letters.join("") : "";
  const bytes = new TextEncoder().encode(
    JSON.stringify({ version: VERSION, system, weights, cells, source: painting.source }),
  );
  const text = btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
  return `${checksum(text)}.${text}`;
}

/** @param {unknown} holds @param {string} fault */
function demand(holds, fault) {
  if (!holds) throw new RangeError(fault);
}

/** @param {any} value @param {number} low @param {number} high */
function isBetween(value, low, high) {
  return typeof value === "number" && value >= low && value <= high;
}

/** @param {any} given @param {number} mostJobs @returns {System} */
function checkedSystem(given, mostJobs) {
  const { arrivalRate, abandonmentRate, outsourcingCost, deadline } = given;
  demand(Array.isArray(given.nodes) && given.nodes.length === 2, "it does not have two nodes");
  /** @type {ServerNode[]} */
  const nodes = given.nodes.map((/** @type {any} */ { name, servers, serviceRate, capacity }) => {
    const isWhole = Number.isInteger(servers) && Number.isInteger(capacity);
    demand(
      isWhole && isBetween(capacity, servers, mostJobs) && servers > 0,
      "a node has no valid size",
    );
    demand(typeof name === "string" && name.length <= LONGEST_NAME, "a node has no valid name");
    return { name, servers, serviceRate, capacity };
  });
  const rates = [arrivalRate, abandonmentRate, ...nodes.map((node) => node.serviceRate)];
  demand(
    rates.every((rate) => isBetween(rate, LEAST_RATE, MOST_RATE)),
    "a rate is out of range",
  );
  demand(Math.max(...rates) <= WIDEST_RATIO * Math.min(...rates), "its rates are too far apart");
  demand(isBetween(outsourcingCost, 0, 1), "the cost is out of range");
  demand(["dbs", "des"].includes(deadline), "the deadline is unknown");
  return { arrivalRate, abandonmentRate, outsourcingCost, deadline, nodes };
}

/** @param {any} given @param {System} system @param {string[]} sources @returns {Painting} */
function checkedPainting({ version, weights, cells, source }, system, sources) {
  const [states, painting] = [statesOf(system), new Map()];
  demand(
    typeof cells === "string" && [0, states.length].includes(cells.length),
    "the painting does not fit",
  );
  [...cells].forEach((letter, s) => {
    if (letter === UNPAINTED) return;
    const row = weights[letter.charCodeAt(0) - FIRST_CODE];
    const isRow = Array.isArray(row) && row.length === 3 && row.every((w) => isBetween(w, 0, 2));
    demand(isRow && Math.max(...row) > 0.1, "the painting has an unknown action");
    painting.set(states[s], row);
  });
  if (version === 1) return painting.size ? { cells: painting, source: UNRECORDED } : BLANK;
  demand([...sources, UNRECORDED].includes(source), "the painting is a copy of an unknown policy");
  return { cells: painting, source };
}

/**
 * Throws a RangeError that says what is wrong with the link.
 * @param {string} link @param {number} mostJobs The highest capacity that the lab shows.
 * @param {string[]} sources The policies that can be copied.
 */
export function readLink(link, mostJobs, sources) {
  const [sum, text = ""] = link.split(".");
  demand(link.length < LONGEST_LINK && sum === checksum(text), "it was cut short or changed");
  try {
    const letters = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
    const bytes = Uint8Array.from(letters, (letter) => letter.charCodeAt(0));
    const given = JSON.parse(new TextDecoder().decode(bytes));
    demand([1, VERSION].includes(given.version), "it is from another version of the lab");
    const system = checkedSystem(given.system, mostJobs);
    return { system, painting: checkedPainting(given, system, sources) };
  } catch (error) {
    throw error instanceof RangeError ? error : new RangeError("it holds no system");
  }
}
