/** A policy that the reader paints, with its exact gap and where it loses. */

import { ACTIONS } from "../model/mdp.js";
import { score } from "../model/oracle.js";
import { copyOf, painted, paintedPolicy } from "../model/painting.js";
import { byId, field, html, onClick } from "../widgets/dom.js";
import { scoreFigures, showFigures, showRanking } from "../widgets/figures.js";
import { Grid } from "../widgets/grid.js";
import { actionOfKey, editOfKey } from "../widgets/keys.js";
import { actionKeys, drawPolicy, drawRegret } from "../widgets/maps.js";
import { followStrokes } from "../widgets/strokes.js";
import { SOURCE_NAMES, setChallenge } from "./challenge.js";

/** @import { Undoable } from "../model/undoable.js" */

const YOURS = "Your policy";

/** @param {Undoable<Painting>} paintings @param {() => void} onPaint @returns {Panel} */
export function paintingPanel(paintings, onPaint) {
  const [canvas, losses] = ["map", "regret"].map((id) => new Grid(byId(`painting-${id}`)));
  const brushes = ACTIONS.map((action) => field(`brush-${action}`));
  const start = field("painting-start");
  for (const [value, name] of Object.entries(SOURCE_NAMES)) {
    start.append(html("option", { value }, name));
  }
  /** @type {Solved} */ let solved;
  /** @type {(gap: number) => void} */ let judge;

  /** @param {Painting} painting */
  function draw(painting) {
    const policy = paintedPolicy(solved.mdp, painting);
    const result = score(solved, policy);
    drawPolicy(canvas, solved, policy, result.occupancy);
    drawRegret(losses, solved, policy, result);
    showFigures(byId("painting-figures"), scoreFigures(result));
    showRanking(byId("painting-ranking"), { ...solved.gaps, [YOURS]: result.gap }, YOURS);
    judge(result.gap);
  }

  function show() {
    judge = setChallenge(solved, paintings.present.source);
    draw(paintings.present);
  }

  /** @param {Painting | "undo" | "redo"} change */
  function edit(change) {
    if (typeof change === "string") paintings[change]();
    else paintings.change(change);
    show();
    onPaint();
  }

  /** @param {number[][]} cells */
  function brushed(cells) {
    const action = brushes.findIndex((brush) => brush.checked);
    return painted(paintings.present, cells, action);
  }

  followStrokes(
    canvas,
    (cells) => draw(brushed(cells)),
    (cells) => edit(brushed(cells)),
  );
  onClick("painting-undo", () => edit("undo"));
  onClick("painting-redo", () => edit("redo"));
  onClick("painting-copy", () => edit(copyOf(solved, start.value)));
  return {
    load(system) {
      solved = system;
      actionKeys(solved.mdp.system).forEach((key, a) => {
        byId(`brush-${a}-name`).replaceChildren(key);
      });
      show();
    },
    press(event) {
      const [action, change] = [actionOfKey(event), editOfKey(event)];
      const picks = action !== undefined;
      const drags = event.shiftKey && event.key.startsWith("Arrow");
      const paints =
        event.target === canvas.picture && (picks || drags || [" ", "Enter"].includes(event.key));
      if (picks) brushes[action].checked = true;
      if (paints) edit(brushed([canvas.cursor]));
      if (change) edit(change);
      return picks || paints || Boolean(change);
    },
  };
}
