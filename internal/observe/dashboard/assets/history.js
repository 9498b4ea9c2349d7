// Rates over time, from counts that run from each node's start.

import { sum } from "./format.js";

const SPAN = 300_000;
const RECENT = 5_000;
export const SOURCES = ["local", "peer", "origin", "own"];
const COUNTERS = [...SOURCES, "fetches"];

const perCounter = (valueOf) => Object.fromEntries(COUNTERS.map((counter) => [counter, valueOf(counter)]));

export const total = (rates) => sum(SOURCES, (source) => rates[source]);

// offload is NaN when there are no requests. Refreshes can outnumber those, hence the floor.
export const offload = (rates) => (total(rates) > 0 ? Math.max(0, 1 - rates.fetches / total(rates)) : NaN);

export class History {
  // Each point has the fleet's rates, and each node's, over the interval that ends at its time.
  points = [];
  #last;

  add(time, members) {
    const counts = new Map(members.filter((m) => m.node).map((m) => [m.name, { ...m.node.answers, fetches: m.node.origin_requests }]));
    const last = this.#last;
    this.#last = { time, counts };
    if (!last || time <= last.time) return;

    const seconds = (time - last.time) / 1000;
    const nodes = new Map();
    for (const [name, now] of counts) {
      const before = last.counts.get(name);
      if (!before) continue; // its counts are of a time that is not known
      const restarted = COUNTERS.some((counter) => now[counter] < before[counter]);
      nodes.set(name, perCounter((counter) => (now[counter] - (restarted ? 0 : before[counter])) / seconds));
    }
    const rates = perCounter((counter) => sum([...nodes.values()], (node) => node[counter]));
    this.points = this.points.filter((point) => point.time >= time - SPAN && point.time < time);
    this.points.push({ time, since: last.time, nodes, ...rates });
  }

  // recall puts before the points what the nodes have kept: the fleet's rates in each second up to a time, the latest first.
  recall(time, seconds) {
    const end = Math.min(time, this.points[0]?.since ?? time);
    const past = seconds.map((rates, age) => ({ time: end - 1000 * age, since: end - 1000 * (age + 1), nodes: new Map(), ...rates }));
    this.points = [...past.reverse(), ...this.points];
  }

  // interrupt leaves a gap, where a line would claim to know what happened.
  interrupt() {
    this.#last = undefined;
  }

  // recent returns the mean rates of the last few seconds: the fleet's, or those of a named node if there are any.
  recent(name) {
    const ratesAt = (point) => (name === undefined ? point : point.nodes.get(name));
    const points = this.points.filter((point) => point.time > this.points.at(-1).time - RECENT && ratesAt(point));
    if (name !== undefined && points.length === 0) return undefined;
    const length = (point) => point.time - point.since;
    return perCounter((counter) => sum(points, (point) => ratesAt(point)[counter] * length(point)) / (sum(points, length) || 1));
  }
}
