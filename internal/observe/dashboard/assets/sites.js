// The graph of sites, which is shown when there are several.

import { byId, element, keyedList, setText, shape } from "./dom.js";
import { counted } from "./format.js";
import { arrange, linkPath } from "./layers.js";
import { siteLabel } from "./members.js";
import { sitesOf } from "./topology.js";

// choose is called with a site's name, or with null for all sites.
export function sitesView(choose) {
  let links = [];
  let pointedAt = null;
  let selected = null;

  function trace(name) {
    pointedAt = name;
    for (const { path, ends } of links) path.classList.toggle("traced", ends.some((site) => site.name === (pointedAt ?? selected)));
  }

  const showSites = keyedList(byId("site-list"), ({ site }) => site.name, ({ site: { name } }) => {
    const button = siteButton(name);
    button.root.addEventListener("click", () => choose(name === selected ? null : name));
    for (const event of ["pointerenter", "focus"]) button.root.addEventListener(event, () => trace(name));
    for (const event of ["pointerleave", "blur"]) button.root.addEventListener(event, () => trace(null));
    return button;
  });

  return ({ members, chosen }) => {
    const sites = sitesOf(members);
    const card = byId("sites");
    card.hidden = sites.length < 2;
    if (card.hidden) return;

    const layout = arrange(sites);
    const { layers, places } = layout;
    card.style.setProperty("--columns", layers.length + 1);
    card.style.setProperty("--rows", Math.max(...layers.map((layer) => layer.length)));
    byId("site-layers").replaceChildren(...["", ...layers.map(layerTitle)].map((title) => element("span", "", title)));
    setText(byId("sites-note"), summary(sites));
    put(byId("origin"), layout.origin);
    showSites(layers.flat().map((site) => ({ site, place: places.get(site), pressed: site.name === chosen })));

    [links, selected] = [linksOf(sites, layout), chosen];
    byId("site-links").replaceChildren(...links.map(({ path }) => path));
    trace(pointedAt);
  };
}

function linksOf(sites, { places, origin, column }) {
  const link = (ends, from, kind) => ({
    ends,
    path: shape("path", { d: linkPath(from, places.get(ends[0]), column), class: ends.every((site) => site.alive) ? kind : "broken" }),
  });
  return sites.flatMap((site) => [
    ...(site.gateway ? [link([site], origin, "to-origin")] : []),
    ...[...site.neighbours].filter((other) => other.name < site.name).map((other) => link([site, other], places.get(other), "")),
  ]);
}

function siteButton(name) {
  const tally = element("span", "muted");
  const root = element("button", "", element("span", "clip", siteLabel(name)), tally);

  function update({ site, place, pressed }) {
    const whole = site.alive === site.expected;
    root.className = `site ${site.alive === 0 ? "bad" : whole && site.connected ? "good" : "warn"}`;
    root.title = describe(site);
    root.setAttribute("aria-label", root.title);
    root.setAttribute("aria-pressed", pressed);
    setText(tally, whole ? String(site.alive) : `${site.alive}/${site.expected}`);
    put(root, place);
  }
  return { root, update };
}

function put(target, { x, y, width }) {
  Object.assign(target.style, { left: `${x}%`, top: `${y}%`, width: `${width}%` });
}

function layerTitle([{ distance }]) {
  if (distance === Infinity) return "no way to the origin";
  return distance === 1 ? "gateways" : `${distance} hops`;
}

function describe(site) {
  const facts = [
    site.alive === 0 ? "failed, with no living node" : `${site.alive} of ${counted(site.expected, "node")} alive`,
    site.gateway && "gateway",
    site.alive > 0 && !site.connected && "cut off from every gateway",
    site.neighbours.size > 0 && `linked to ${[...site.neighbours].map((other) => siteLabel(other.name)).join(", ")}`,
  ];
  return `${siteLabel(site.name)}: ${facts.filter(Boolean).join("; ")}`;
}

function summary(sites) {
  const failed = sites.filter((site) => site.alive === 0).length;
  const cutOff = sites.filter((site) => site.alive > 0 && !site.connected).length;
  return [counted(sites.length, "site"), failed && `${failed} failed`, cutOff && `${cutOff} cut off`].filter(Boolean).join(", ");
}
