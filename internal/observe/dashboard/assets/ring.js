// Each node's share of one site's ring.

import { byId, setText, shape } from "./dom.js";
import { percent } from "./format.js";

const GAP = 0.7; // in hundredths of the circle

// Hues run from blue to magenta, and so are not taken for a status or a source.
export function colourOf(place) {
  const hue = 235 + ((place * 47) % 125);
  return `oklch(${place % 2 ? 0.58 : 0.72} 0.13 ${hue})`;
}

export function showRing(members, caption) {
  let start = 0;
  const arcs = members.flatMap(({ name, share }, place) => {
    if (!share) return [];
    const length = 100 * share;
    const drawn = share > 0.999 ? 100 : Math.max(length - GAP, length / 2);
    const arc = shape("circle", { r: 43, pathLength: 100, "stroke-dasharray": `${drawn} 100`, "stroke-dashoffset": -start });
    arc.style.setProperty("--colour", colourOf(place));
    arc.appendChild(shape("title")).append(`${name}: ${percent(share)}`);
    start += length;
    return [arc];
  });
  byId("ring").replaceChildren(...arcs);
  setText(byId("ring-count"), String(arcs.length));
  setText(byId("ring-note"), caption);
}
