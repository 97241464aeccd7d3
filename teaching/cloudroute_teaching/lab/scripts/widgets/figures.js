/** Numbers and names as the reader sees them. A figure keeps its full value in the markup. */

import { html, SETTINGS } from "./dom.js";

/** @param {number} value @param {number} places */
export function fixed(value, places) {
  return value
    .toFixed(places)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
}

/** Ever shorter ways to write a number. One below 1 keeps a decimal place. @param {number} value */
export function roundings(value) {
  const places = Math.abs(value) < 1 ? [2, 1] : [2, 1, 0];
  const forms = places.map((number) => fixed(value, number));
  return forms.flatMap((form) => [form, form.replace(/^(−?)0\./, "$1.")]);
}

/** To three significant digits. @param {number} value */
export function short(value) {
  return String(Number(value.toPrecision(3)));
}

/** @param {number} value @param {number} places */
export function figure(value, places, unit = "") {
  return html("data", { value }, fixed(value, places) + unit);
}

/** @param {number} value */
export function count(value) {
  return html("data", { value }, value.toLocaleString("en"));
}

/** @param {number} share From 0 to 1. */
function percent(share) {
  return figure(100 * share, 1, "%");
}

/** @param {System} system */
export function actionNames(system) {
  return ["outsource", ...system.nodes.map((node) => node.name)];
}

/** @param {Mdp} mdp @param {number} state */
export function stateName({ states, system }, state) {
  const [first, second] = states[state];
  const [one, other] = system.nodes.map((node) => node.name);
  return `${first} job${first === 1 ? "" : "s"} at ${one} and ${second} at ${other}`;
}

/** @param {HTMLElement} list A description list. @param {Record<string, Node>} figures */
export function showFigures(list, figures) {
  list.replaceChildren(
    ...Object.entries(figures).map(([name, value]) =>
      html("div", {}, html("dt", {}, name), html("dd", {}, value)),
    ),
  );
}

/** @param {Score} result */
export function scoreFigures(result) {
  return {
    Gap: figure(result.gap, 3, "%"),
    "Profit per job": figure(result.profit, 4),
    Outsourced: percent(result.outsourced),
    Refunded: percent(result.refunded),
  };
}

/**
 * A table of gaps with bars, from the best policy to the worst.
 * @param {HTMLElement} body @param {Record<string, number>} gaps
 * @param {string} marked The row to point out.
 */
export function showRanking(body, gaps, marked) {
  const rows = Object.entries(gaps).sort(([, a], [, b]) => a - b);
  const widest = Math.max(...Object.values(gaps)) || 1;
  body.replaceChildren(
    ...rows.map(([key, gap]) =>
      html(
        "tr",
        { "data-policy": key, "aria-current": String(key === marked) },
        html("th", { scope: "row" }, SETTINGS.policies[key]?.name ?? key),
        html("td", {}, figure(gap, 3, "%")),
        html("td", { class: "bar" }, html("i", { style: `width:${(100 * gap) / widest}%` })),
      ),
    ),
  );
}

/** Add the policies to a menu. @param {HTMLElement} menu */
export function listPolicies(menu) {
  for (const [value, { name }] of Object.entries(SETTINGS.policies)) {
    menu.append(html("option", { value }, name));
  }
}
