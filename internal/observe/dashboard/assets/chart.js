// A chart of stacked areas over time.

import { chartCursor } from "./cursor.js";
import { element, shape } from "./dom.js";
import { duration, sum } from "./format.js";

const LEVELS = 4;
const SHORTEST_SPAN = 20_000;

// Each of series is { label, colour, valueOf }, from the bottom up; a value of NaN leaves a
// gap. Without a ceiling, the scale follows the data. It returns a function that draws points.
export function areaChart(root, { series, ceiling, formatLevel, formatValue }) {
  const drawing = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
  const levels = element("div", "levels");
  const times = element("div", "times");
  const plot = element("div", "plot", levels, drawing, times);
  root.append(plot);
  const moveCursor = chartCursor(root, plot, series, formatValue);
  const height = (point, layers) => sum(series.slice(0, layers), (s) => s.valueOf(point));

  return (all) => {
    const points = all.filter((point) => !Number.isNaN(height(point, series.length)));
    const end = all.at(-1)?.time ?? 0;
    const span = Math.max(SHORTEST_SPAN, end - (all[0]?.time ?? 0));
    const top = ceiling ?? roundCeiling(Math.max(1, ...points.map((point) => height(point, series.length))));
    const x = (point) => 100 - (100 * (end - point.time)) / span;
    const trace = (run, layers) => run.map((point) => `${x(point).toFixed(2)},${(100 - (100 * height(point, layers)) / top).toFixed(2)}`);

    const runs = unbrokenRuns(points);
    const layers = series.map(({ colour, valueOf }, i) => {
      // A source that gave nothing would only paint its edge over the one beneath.
      const drawn = runs.filter((run) => i === 0 || run.some((point) => valueOf(point) > 0));
      return [
        shape("path", { class: `area ${colour}`, d: drawn.map((run) => `M${trace(run, i + 1)} ${trace(run, i).reverse()}Z`).join("") }),
        // The closing step makes a point that stands alone show as a dot.
        shape("path", { class: `edge ${colour}`, d: drawn.map((run) => `M${trace(run, i + 1)}h.1`).join("") }),
      ];
    });
    drawing.replaceChildren(...layers.reverse().flat());
    levels.replaceChildren(...Array.from({ length: LEVELS + 1 }, (_, i) => element("div", "", element("span", "", formatLevel((top * i) / LEVELS)))));
    times.replaceChildren(...[`${duration(span / 1000)} ago`, `${duration(span / 2000)} ago`, "now"].map((text) => element("span", "", text)));
    moveCursor(points, x);
  };
}

// roundCeiling returns a number, at least peak, at whose levels are round numbers.
function roundCeiling(peak) {
  const magnitude = 10 ** Math.floor(Math.log10(peak / LEVELS));
  return [1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10, 15].map((step) => step * magnitude * LEVELS).find((top) => top >= peak);
}

// unbrokenRuns overlooks the moment between the kept past and the first poll.
function unbrokenRuns(points) {
  const runs = [];
  points.forEach((point, i) => {
    if (i === 0 || point.since - points[i - 1].time > 500) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}
