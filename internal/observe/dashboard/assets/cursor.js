// Reading a chart's values at one moment, by pointer or by arrow keys.

import { element } from "./dom.js";
import { clock } from "./format.js";

// It returns a function that takes the points that are drawn, and their x from 0 to 100.
export function chartCursor(root, plot, series, formatValue) {
  const reading = element("div", "reading");
  const cursor = element("div", "cursor", reading);
  reading.setAttribute("role", "status");
  plot.append(cursor);

  let points = [];
  let x;
  let pointerX; // a pointer stays in its place as the chart moves under it
  let chosenTime; // and the keys stay with their moment
  let shown;

  const nearest = (distance) => points.reduce((best, point) => (Math.abs(distance(point)) < Math.abs(distance(best)) ? point : best), points[0]);

  function current() {
    if (pointerX !== undefined) return nearest((point) => x(point) - pointerX);
    return chosenTime === undefined ? undefined : nearest((point) => point.time - chosenTime);
  }

  function show() {
    const point = current();
    cursor.hidden = !point;
    if (!point) return;
    cursor.style.left = `${x(point)}%`;
    cursor.classList.toggle("late", x(point) > 50);
    if (point === shown) return;
    shown = point;
    const lines = series.map((s) => element("p", "", element("span", `keyed ${s.colour}`, s.label), element("b", "", formatValue(s.valueOf(point)))));
    reading.replaceChildren(element("p", "", clock(point.time)), ...lines.reverse());
  }

  function choose(pointer, time) {
    [pointerX, chosenTime] = [pointer, time];
    show();
  }

  plot.addEventListener("pointermove", (event) => {
    const box = plot.getBoundingClientRect();
    choose((100 * (event.clientX - box.left)) / box.width);
  });
  plot.addEventListener("pointerleave", () => choose());
  root.addEventListener("blur", () => choose());
  root.addEventListener("keydown", (event) => {
    if (event.key === "Escape") choose();
    const at = current() ? points.indexOf(current()) : points.length;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: points.length }[event.key];
    if (to === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    choose(undefined, points[Math.max(0, Math.min(to, points.length - 1))]?.time);
  });

  return (drawn, place) => {
    [points, x] = [drawn, place];
    show();
  };
}
