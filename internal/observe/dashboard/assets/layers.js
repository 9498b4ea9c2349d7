// Where each site is drawn: in a column by its distance from the origin, near its neighbours.

import { sum } from "./format.js";
import { groupBy } from "./members.js";

const SWEEPS = 4;
const WIDTH_IN_COLUMN = 0.64; // the rest is for links

// arrange returns the layers, nearest first, and places whose x, y and width run from 0 to 100.
export function arrange(sites) {
  const layers = [...groupBy(sites, (site) => site.distance)].sort(([a], [b]) => a - b).map(([, layer]) => layer);
  const column = 100 / (layers.length + 1);
  const width = column * WIDTH_IN_COLUMN;
  const pitch = 100 / Math.max(...layers.map((layer) => layer.length));
  const places = new Map(
    layers.flatMap((layer, i) => layer.map((site, row) => [site, { x: column * (i + 1.5), y: (100 * (row + 0.5)) / layer.length, width }])),
  );

  // Moving each site toward the mean height of its neighbours, outward and inward by turns,
  // undoes most crossings.
  function pullToward(layer, side) {
    const pull = (site) => {
      const near = [...site.neighbours].filter((other) => other.distance === site.distance + side);
      return near.length > 0 ? sum(near, (other) => places.get(other).y) / near.length : places.get(site).y;
    };
    layer.sort((a, b) => pull(a) - pull(b));
    spaceOut(layer.map(pull), pitch).forEach((y, row) => (places.get(layer[row]).y = y));
  }

  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const layer of layers) pullToward(layer, -1);
    for (const layer of layers.toReversed()) pullToward(layer, +1);
  }
  return { layers, places, origin: { x: column / 2, y: 50, width: width * 0.7 }, column };
}

// spaceOut returns heights near the wanted ones, which are in order, but a pitch apart and
// within bounds. Sites that would overlap form a block, centred on what they want.
function spaceOut(wanted, pitch) {
  const blocks = [];
  wanted.forEach((y, row) => {
    const block = { shift: y - row * pitch, size: 1 };
    while (blocks.at(-1)?.shift > block.shift) {
      const { shift, size } = blocks.pop();
      block.shift = (shift * size + block.shift * block.size) / (size + block.size);
      block.size += size;
    }
    blocks.push(block);
  });
  const greatest = 100 - (wanted.length - 0.5) * pitch;
  return blocks.flatMap(({ shift, size }) => Array(size).fill(Math.max(pitch / 2, Math.min(shift, greatest)))).map((shift, row) => shift + row * pitch);
}

// linkPath joins two places from side to side, or by an arc if they share a column.
export function linkPath(a, b, column) {
  const [from, to] = a.x <= b.x ? [a, b] : [b, a];
  const start = from.x + from.width / 2;
  if (from.x === to.x) {
    const bulge = start + (column - from.width) * (0.25 + Math.abs(from.y - to.y) / 250);
    return `M${start},${from.y}C${bulge},${from.y} ${bulge},${to.y} ${start},${to.y}`;
  }
  const end = to.x - to.width / 2;
  const middle = (start + end) / 2;
  return `M${start},${from.y}C${middle},${from.y} ${middle},${to.y} ${end},${to.y}`;
}
