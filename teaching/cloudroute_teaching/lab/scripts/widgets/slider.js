/** A labelled slider that moves over a list of values. */

import { html } from "./dom.js";
import { short } from "./figures.js";

const DECADE = [
  10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90,
];

/** Round values from a tenth of `centre` to ten times it. @param {number} centre */
export function around(centre) {
  const power = Math.floor(Math.log10(centre));
  return [-2, -1, 0, 1]
    .flatMap((shift) => DECADE.map((digits) => Number(`${digits}e${power + shift}`)))
    .filter((value) => value >= centre / 10.001 && value <= centre * 10.001);
}

/** The values low/parts to high/parts. @param {number} low @param {number} high */
export function steps(low, high, parts = 1) {
  return Array.from({ length: high - low + 1 }, (_, n) => (low + n) / parts);
}

export class Slider {
  /**
   * @param {string} id @param {string} label
   * @param {number[]} values @param {number} value It joins the values if it is not among them.
   * @param {(value: number) => void} onChange
   * @param {(value: number) => string} write How a value is shown.
   */
  constructor(id, label, values, value, onChange, write = short) {
    this.write = write;
    this.values = [...new Set([...values, value])].sort((a, b) => a - b);
    this.input = html("input", { id, type: "range", min: 0, max: this.values.length - 1 });
    this.shown = html("data");
    this.element = html(
      "div",
      { class: "slider" },
      html("label", { for: id }, label),
      this.shown,
      this.input,
    );
    this.set(value);
    this.input.addEventListener("input", () => {
      this.set(this.value);
      onChange(this.value);
    });
  }

  get value() {
    return this.values[this.input.valueAsNumber];
  }

  /** @param {number} value One of the values. */
  set(value) {
    this.input.valueAsNumber = this.values.indexOf(value);
    this.input.setAttribute("aria-valuetext", this.write(value));
    this.shown.value = String(value);
    this.shown.textContent = this.write(value);
  }
}
