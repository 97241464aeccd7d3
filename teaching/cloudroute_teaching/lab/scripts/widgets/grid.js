/** A picture with a cell for each state, which the pointer and the arrow keys can move over. */

import { html, svg } from "./dom.js";
import { stateName } from "./figures.js";

const [LEFT, TOP, SIDE] = [40, 4, 352];
const [WIDTH, HEIGHT] = [LEFT + SIDE + 4, TOP + SIDE + 42];
const GAP = 0.7;
const MOST_TICKS = 16;
const SMALL_TEXT = 9;
const HINT = "Point at a state, or use the arrow keys, to see its figures.";

/** @type {Record<string, number[]>} */
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

export class Grid {
  /** The job counts under the cursor. */
  cursor = [0, 0];
  shape = [1, 1];
  isVisited = false;
  layout = "";

  /** What each cell shows now, so that only those which change are drawn again. */
  slots = /** @type {{ look: string, element: Element }[]} */ ([]);

  /** @type {(state: number) => string} */
  describe = () => "";

  /** @param {HTMLElement} figure It holds a caption, and gets the rest. */
  constructor(figure) {
    const caption = figure.querySelector("figcaption")?.textContent ?? "";
    this.picture = svg("svg", {
      class: "grid",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      tabindex: 0,
      role: "application",
      "aria-label": `${caption}. The arrow keys move between the states.`,
    });
    this.frame = svg("rect", { class: "cursor" });
    this.legend = html("p", { class: "legend" });
    this.readout = html("p", { class: "readout" }, HINT);
    figure.append(this.picture, this.legend, this.readout);
    this.picture.addEventListener("pointermove", (event) => this.follow(event));
    this.picture.addEventListener("pointerdown", (event) => this.follow(event));
    this.picture.addEventListener("focus", () => {
      this.readout.setAttribute("aria-live", "polite");
      this.moveTo(this.cursor);
    });
    this.picture.addEventListener("blur", () => this.readout.removeAttribute("aria-live"));
    this.picture.addEventListener("keydown", (event) => {
      if (!MOVES[event.key] || event.altKey) return;
      event.preventDefault();
      this.moveTo(this.cursor.map((jobs, k) => jobs + MOVES[event.key][k]));
    });
  }

  get state() {
    return this.cursor[0] * this.shape[1] + this.cursor[1];
  }

  /** The job counts under the pointer, if it is over a cell. @param {PointerEvent} event */
  locate(event) {
    const box = this.picture.getBoundingClientRect();
    const x = ((event.clientX - box.left) / box.width) * WIDTH - LEFT;
    const y = TOP + SIDE - ((event.clientY - box.top) / box.height) * HEIGHT;
    if (Math.min(x, y) < 0 || Math.max(x, y) >= SIDE) return undefined;
    return [x, y].map((position, k) => Math.floor((position / SIDE) * this.shape[k]));
  }

  /** @param {PointerEvent} event */
  follow(event) {
    const jobs = this.locate(event);
    if (jobs) this.moveTo(jobs);
  }

  /** @param {number[]} jobs */
  moveTo(jobs) {
    this.isVisited = true;
    this.cursor = jobs.map((count, k) => Math.min(Math.max(count, 0), this.shape[k] - 1));
    for (const [name, value] of Object.entries(this.box(this.cursor))) {
      this.frame.setAttribute(name, String(value));
    }
    this.readout.textContent = this.describe(this.state);
  }

  /** @param {number[]} jobs */
  box([first, second]) {
    const [width, height] = this.shape.map((cells) => SIDE / cells);
    return { x: LEFT + first * width, y: TOP + SIDE - (second + 1) * height, width, height };
  }

  /**
   * @param {Mdp} mdp @param {Cell[]} cells @param {Node[]} legend
   * @param {(state: number) => string} describe The figures of a state, as a sentence.
   */
  draw(mdp, cells, legend, describe) {
    const layout = JSON.stringify(mdp.system.nodes.map((node) => [node.name, node.capacity]));
    if (layout !== this.layout) {
      this.layout = layout;
      this.shape = mdp.system.nodes.map((node) => node.capacity + 1);
      this.slots = cells.map(() => ({ look: "", element: svg("g") }));
      const elements = this.slots.map((slot) => slot.element);
      this.picture.replaceChildren(...elements, ...this.axes(mdp.system), this.frame);
    }
    this.describe = (state) => `With ${stateName(mdp, state)}, ${describe(state)}`;
    cells.forEach((cell, s) => {
      const slot = this.slots[s];
      const look = JSON.stringify(cell);
      if (look === slot.look) return;
      const element = this.drawCell(cell, mdp.states[s]);
      slot.element.replaceWith(element);
      this.slots[s] = { look, element };
    });
    this.legend.replaceChildren(...legend);
    if (this.isVisited) this.moveTo(this.cursor);
  }

  /** @param {Cell} cell @param {number[]} jobs */
  drawCell({ stripes, texts, isDark = false, disc = 0 }, jobs) {
    const { x, y, width, height } = this.box(jobs);
    const group = svg("g", { class: isDark ? "cell dark" : "cell" });
    let left = x;
    for (const { colour, share } of stripes) {
      const part = share * (width - GAP);
      group.append(svg("rect", { x: left, y, width: part, height: height - GAP, fill: colour }));
      left += part;
    }
    const [cx, cy, side] = [x + width / 2, y + height / 2, Math.min(width, height)];

    if (disc > 0) group.append(svg("circle", { cx, cy, r: 0.44 * side * Math.sqrt(disc) }));
    const sizeOf = (/** @type {string} */ text) =>
      Math.min(0.8 * height, (1.4 * width) / Math.max(text.length, 1.7), 14);
    const text = texts.find((form) => sizeOf(form) >= SMALL_TEXT) ?? texts.at(-1);
    if (text) group.append(svg("text", { x: cx, y: cy, "font-size": sizeOf(text) }, text));
    return group;
  }

  /** @param {System} system */
  axes({ nodes }) {
    const [across, up] = this.shape.map((cells) =>
      [...Array(cells).keys()].filter((i) => i % (cells > MOST_TICKS ? 5 : 1) === 0),
    );
    const { width, height } = this.box([0, 0]);
    const upright = `translate(9 ${TOP + SIDE / 2}) rotate(-90)`;
    return [
      ...across.map((i) => svg("text", { x: LEFT + (i + 0.5) * width, y: HEIGHT - 31 }, `${i}`)),
      ...up.map((j) => svg("text", { x: LEFT - 11, y: TOP + SIDE - (j + 0.5) * height }, `${j}`)),
      svg("text", { x: LEFT + SIDE / 2, y: HEIGHT - 11 }, `jobs at ${nodes[0].name}`),
      svg("text", { transform: upright }, `jobs at ${nodes[1].name}`),
    ];
  }
}
