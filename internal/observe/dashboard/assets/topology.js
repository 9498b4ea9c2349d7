// The graph of sites that the members describe.

import { byName } from "./format.js";
import { groupBy, isAlive, siteOf } from "./members.js";

// sitesOf returns the sites by name. Each has its neighbours, its distance from the origin as
// declared (Infinity if there is no way), and whether a way leads through living sites alone.
export function sitesOf(members) {
  const sites = new Map();
  const site = (name) => {
    if (!sites.has(name)) sites.set(name, { name, alive: 0, expected: 0, gateway: false, neighbours: new Set() });
    return sites.get(name);
  };

  for (const [name, group] of groupBy(members, siteOf)) {
    const here = site(name);
    const living = group.filter(isAlive);
    here.alive = living.length;
    here.expected = group.filter((member) => member.status !== "left").length;
    // What the dead declared may be out of date, but is all that places a failed site.
    for (const member of living.length > 0 ? living : group) {
      here.gateway ||= Boolean(member.gateway);
      for (const there of (member.links ?? []).filter((link) => link !== name).map(site)) {
        here.neighbours.add(there);
        there.neighbours.add(here);
      }
    }
  }

  const all = [...sites.values()].sort((a, b) => byName(a.name, b.name));
  const declared = distances(all, () => true);
  const working = distances(all, (s) => s.alive > 0);
  for (const s of all) Object.assign(s, { distance: declared.get(s) ?? Infinity, connected: working.has(s) });
  return all;
}

// distances searches breadth first: a Map's iterator also visits what is added on the way.
function distances(sites, passable) {
  const found = new Map(sites.filter((site) => site.gateway && passable(site)).map((site) => [site, 1]));
  for (const [site, distance] of found) {
    for (const next of site.neighbours) if (passable(next) && !found.has(next)) found.set(next, distance + 1);
  }
  return found;
}
