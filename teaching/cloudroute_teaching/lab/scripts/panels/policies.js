/** The optimal policy, and the index policies beside it. */

import { score, shownPolicy } from "../model/oracle.js";
import { byId, field, SETTINGS } from "../widgets/dom.js";
import { listPolicies, scoreFigures, showFigures, showRanking } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { drawPolicy } from "../widgets/maps.js";

/** @returns {Panel} */
export function policiesPanel() {
  const grid = new Grid(byId("policies-map"));
  const menu = field("policies-menu");
  listPolicies(menu);

  /** @param {Solved} solved */
  function load(solved) {
    const policy = shownPolicy(solved, menu.value);
    const result = score(solved, policy);
    drawPolicy(grid, solved, policy, result.occupancy);
    byId("policies-summary").textContent = SETTINGS.policies[menu.value].summary;
    showFigures(byId("policies-figures"), scoreFigures(result));
    showRanking(byId("policies-ranking"), solved.gaps, menu.value);
    menu.onchange = () => load(solved);
  }

  return { load };
}
