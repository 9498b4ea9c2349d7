// The table of members, and the ring of the site that is chosen.

import { byId, element, keyedList, setText } from "./dom.js";
import { UNKNOWN, byName, bytes, count, percent, rate } from "./format.js";
import { total } from "./history.js";
import { conditionOf, groupBy, siteLabel, siteOf } from "./members.js";
import { colourOf, showRing } from "./ring.js";

// choose is called with a site's name, or with null for all sites.
export function fleetView(choose) {
  const choice = byId("site-choice");
  const showRows = keyedList(byId("members"), ({ member }) => member.name, memberRow);
  const showOptions = keyedList(choice, (site) => site, siteOption);
  let options = [];
  choice.addEventListener("change", () => choose(options[choice.selectedIndex]));

  return ({ members, self, chosen, history }) => {
    const sites = groupBy(members.toSorted((a, b) => byName(siteOf(a), siteOf(b)) || byName(a.name, b.name)), siteOf);
    const several = sites.size > 1;
    if (!sites.has(chosen)) chosen = null;
    options = [null, ...sites.keys()];
    showOptions(options);
    choice.hidden = !several;
    if (choice.selectedIndex !== options.indexOf(chosen)) choice.selectedIndex = options.indexOf(chosen);

    const ringSite = chosen ?? siteOf(members.find((member) => member.name === self) ?? {});
    showRing(sites.get(ringSite) ?? [], several ? `in ${siteLabel(ringSite)}` : "on the ring");

    const listed = chosen === null ? [...sites.values()] : [sites.get(chosen)];
    const noteOn = (member) => (several ? siteLabel(siteOf(member)) : member.name === self ? "this node" : "");
    showRows(listed.flatMap((site) => site.map((member, place) => ({ member, place, note: noteOn(member), rates: history.recent(member.name) }))));
  };
}

const siteOption = (site) => ({ root: element("option", "", site === null ? "All sites" : siteLabel(site)), update() {} });

function memberRow({ member: { name } }) {
  const noted = element("span", "muted");
  const heading = element("th", "clip keyed", name, noted);
  const status = element("td");
  const share = element("td", "number");
  const used = element("div", "muted");
  const meter = element("div", "meter");
  const objects = element("td", "number optional");
  const requests = element("td", "number optional");
  const root = element("tr", "", heading, status, share, element("td", "memory", used, meter), objects, requests);
  heading.scope = "row";

  function update({ member, place, note, rates }) {
    const { node } = member;
    const { word, tone } = conditionOf(member);
    root.style.setProperty("--colour", member.share ? colourOf(place) : "var(--link)");
    heading.title = [name, member.site, member.gossip, `weight ${member.weight}`].filter(Boolean).join(" · ");
    status.className = `state ${tone}`;
    meter.style.setProperty("--used", percent(node ? node.bytes / node.memory : 0));
    setText(noted, note);
    setText(status, word);
    setText(share, percent(member.share));
    setText(used, node ? `${bytes(node.bytes)} of ${bytes(node.memory)}` : UNKNOWN);
    setText(objects, node ? count(node.objects) : UNKNOWN);
    setText(requests, node && rates ? rate(total(rates)) : UNKNOWN);
  }
  return { root, update };
}
