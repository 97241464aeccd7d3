/** Strokes over a grid. A finger that sets out upwards or downwards scrolls the page instead. */

/** @import { Grid } from "./grid.js" */

/** The cells on the way, as a quick pointer skips some. @param {number[]} from @param {number[]} to */
function cellsBetween(from, to) {
  const length = Math.max(...to.map((jobs, k) => Math.abs(jobs - from[k])), 1);
  return Array.from({ length: length + 1 }, (_, n) =>
    from.map((jobs, k) => Math.round(jobs + ((to[k] - jobs) * n) / length)),
  );
}

/**
 * @param {Grid} grid
 * @param {(cells: number[][]) => void} onGrow It gets the stroke so far, or nothing if it is called off.
 * @param {(cells: number[][]) => void} onEnd
 */
export function followStrokes(grid, onGrow, onEnd) {
  /** @type {{ pointer: number, cells: number[][], isShown: boolean } | undefined} */ let stroke;

  /** @param {PointerEvent} event */
  function end(event) {
    if (stroke?.pointer !== event.pointerId) return;
    const { cells } = stroke;
    stroke = undefined;
    if (event.type === "pointercancel") onGrow([]);
    else onEnd(cells);
  }

  grid.picture.addEventListener("pointerdown", (event) => {
    const jobs = grid.locate(event);
    if (!jobs || event.button !== 0 || !event.isPrimary) return;
    grid.picture.setPointerCapture(event.pointerId);
    stroke = { pointer: event.pointerId, cells: [jobs], isShown: event.pointerType === "mouse" };
    if (stroke.isShown) onGrow(stroke.cells);
  });
  grid.picture.addEventListener("pointermove", (event) => {
    const jobs = grid.locate(event);
    if (!jobs || stroke?.pointer !== event.pointerId) return;
    const last = stroke.cells[stroke.cells.length - 1];
    if (`${jobs}` === `${last}`) return;
    stroke.cells.push(...cellsBetween(last, jobs));
    stroke.isShown ||= jobs[0] !== last[0];
    if (stroke.isShown) onGrow(stroke.cells);
  });
  grid.picture.addEventListener("pointerup", end);
  grid.picture.addEventListener("pointercancel", end);
  grid.picture.addEventListener("lostpointercapture", end);
}
