/** The puzzles: a question, the reader's guess, and then the solver's answer. */

import { score, shownPolicy, solve } from "../model/oracle.js";
import { PUZZLES } from "../model/puzzles.js";
import { byId, html, SETTINGS } from "../widgets/dom.js";
import { figure } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { drawPolicy } from "../widgets/maps.js";

/** @import { Puzzle } from "../model/puzzles.js" */

/** @param {Puzzle} puzzle @param {Solved} solved */
function picture({ policy: name = "optimal", jobs }, solved) {
  const place = html("figure", {}, html("figcaption", {}, SETTINGS.policies[name].name));
  const grid = new Grid(place);
  const policy = shownPolicy(solved, name);
  drawPolicy(grid, solved, policy, score(solved, policy).occupancy);
  if (jobs) grid.moveTo(jobs);
  return place;
}

/** @param {Puzzle} puzzle @param {number} guess @param {(system: System) => void} explore */
function answer(puzzle, guess, explore) {
  const solved = solve(puzzle.system);
  const values = puzzle.values(solved);
  const best = values.indexOf(puzzle.measure.best(...values));
  const verdict = `${guess === best ? "Yes" : "No"}. The best answer is “${puzzle.options[best]}”.`;
  const rows = puzzle.options.map((option, n) =>
    html(
      "tr",
      { "aria-current": String(n === best) },
      html("th", { scope: "row" }, option),
      html("td", {}, figure(values[n], 4)),
    ),
  );
  const headings = ["Answer", puzzle.measure.name].map((text) =>
    html("th", { scope: "col" }, text),
  );
  const button = html("button", {}, "Open this system");
  button.addEventListener("click", () => explore(puzzle.system));
  const words = html(
    "div",
    {},
    html("p", { class: "verdict" }, verdict),
    html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...rows)),
    html("p", {}, puzzle.reason),
    html("p", {}, html("b", {}, "Try it. "), puzzle.followUp),
    button,
  );
  return [words, picture(puzzle, solved)];
}

/** @param {(system: System) => void} explore Opens a system in the lab. @returns {Panel} */
export function puzzlesPanel(explore) {
  for (const puzzle of PUZZLES) {
    const result = html("div", { class: "pair", "aria-live": "polite" });
    const buttons = puzzle.options.map((option, guess) => {
      const button = html("button", { "aria-pressed": "false" }, option);
      button.addEventListener("click", () => {
        for (const each of buttons) each.setAttribute("aria-pressed", String(each === button));
        result.replaceChildren(...answer(puzzle, guess, explore));
      });
      return button;
    });
    const question = [html("h3", {}, puzzle.title), html("p", {}, puzzle.story)];
    const options = html("div", { class: "controls" }, ...buttons);
    byId("puzzles").append(html("article", {}, ...question, options, result));
  }
  return { load() {} };
}
