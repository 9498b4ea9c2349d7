// Where answers come from, and what the origin is spared.

import { areaChart } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { count, percent, rate } from "./format.js";
import { SOURCES, offload, total } from "./history.js";

const LABELS = { local: "Local", peer: "Peer", origin: "Origin", own: "Cairn’s own" };

export function trafficView() {
  const drawSources = areaChart(byId("sources-chart"), {
    series: SOURCES.map((source) => ({ label: LABELS[source], colour: source, valueOf: (point) => point[source] })),
    formatLevel: (level) => `${count(level)}/s`,
    formatValue: rate,
  });
  const drawOffload = areaChart(byId("offload-chart"), {
    series: [{ label: "Offload", colour: "local", valueOf: offload }],
    ceiling: 1,
    formatLevel: (level) => `${100 * level}%`,
    formatValue: percent,
  });

  return (history) => {
    const { points } = history;
    const recent = history.recent();
    drawSources(points);
    drawOffload(points);
    const sources = SOURCES.filter((source) => source !== "own" || points.some((point) => point.own > 0));
    byId("sources-legend").replaceChildren(
      ...sources.map((source) => element("li", `keyed ${source}`, LABELS[source], element("b", "", percent(recent[source] / total(recent))))),
    );
    if (points.length === 0) return;
    setText(byId("requests"), rate(total(recent)));
    setText(byId("requests-note"), `peak ${rate(Math.max(...points.map(total)))}`);
    setText(byId("offload"), percent(offload(recent)));
    setText(byId("offload-note"), `${rate(recent.fetches)} reach the origin`);
  };
}
