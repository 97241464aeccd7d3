/** A line chart with a legend. */

import { html, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM] = [400, 270, 58, 10, 384, 226];

/**
 * @typedef {object} Axis
 * @property {string} title
 * @property {number[]} ticks The first and the last are the ends of the axis.
 * @property {boolean} [isLog]
 * @property {(tick: number) => string} [label]
 */

/** Round numbers that span a range. @param {number} low @param {number} high */
export function roundTicks(low, high) {
  const least = Math.max(high - low, 1e-6) / 5;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const first = Math.floor(low / step + 1e-9);
  const length = Math.max(Math.ceil(high / step - 1e-9) - first, 1) + 1;
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(10)));
}

/** A value beyond the axis is drawn at its end. @param {Axis} axis @param {number[]} span */
function scale({ ticks, isLog }, [from, to]) {
  const warp = isLog ? Math.log : (/** @type {number} */ value) => value;
  const [low, high] = [ticks[0], ticks[ticks.length - 1]];
  return (/** @type {number} */ value) => {
    const within = Math.min(Math.max(value, low), high);
    return from + ((to - from) * (warp(within) - warp(low))) / (warp(high) - warp(low));
  };
}

/** @param {Series} series */
function stroke({ colour, dashes = "none", points }) {
  const width = typeof points === "number" ? 1.3 : 2.4;
  return { fill: "none", stroke: colour, "stroke-dasharray": dashes, "stroke-width": width };
}

/** @param {HTMLElement} place @param {Axis} across @param {Axis} up @param {Series[]} lines */
export function drawChart(place, across, up, lines) {
  const [x, y] = [scale(across, [LEFT, RIGHT]), scale(up, [BOTTOM, TOP])];
  const picture = svg("svg", {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    role: "img",
    "aria-label": `A chart of ${up.title} against ${across.title}`,
  });
  for (const tick of up.ticks) {
    picture.append(
      svg("path", { d: `M${LEFT} ${y(tick)}H${RIGHT}`, stroke: "#e4e4e4" }),
      svg("text", { x: LEFT - 5, y: y(tick), class: "end" }, (up.label ?? String)(tick)),
    );
  }
  for (const tick of across.ticks) {
    picture.append(svg("text", { x: x(tick), y: BOTTOM + 13 }, (across.label ?? String)(tick)));
  }
  picture.append(
    svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 11 }, across.title),
    svg("text", { transform: `translate(8 ${(TOP + BOTTOM) / 2}) rotate(-90)` }, up.title),
  );
  const legend = html("p", { class: "legend" });
  for (const line of lines) {
    const { points, colour, label } = line;
    const isLevel = typeof points === "number";
    const path = isLevel ? [LEFT, RIGHT].map((end) => [end, y(points)]) : [];
    if (!isLevel) path.push(...points.map(([a, b]) => [x(a), y(b)]));
    picture.append(svg("polyline", { points: path.join(" "), ...stroke(line) }));
    if (!isLevel && path.length) {
      const [cx, cy] = path[path.length - 1];
      picture.append(svg("circle", { cx, cy, r: 3.5, fill: colour }));
    }
    const sample = svg("path", { d: "M0 6H28", ...stroke(line) });
    legend.append(html("span", {}, svg("svg", { viewBox: "0 0 28 12" }, sample), label));
  }
  place.replaceChildren(picture, legend);
}
