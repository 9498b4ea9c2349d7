// The box that finds a URL in the fleet.

import { get } from "./api.js";
import { byId, element, verdict } from "./dom.js";
import { bytes, counted, duration } from "./format.js";

// It returns a function that locates a URL as if it had been typed.
export function locateForm() {
  const input = byId("locate-url");
  const result = byId("locate-result");
  let latest;

  async function locate() {
    const asking = get(`v1/locate?url=${encodeURIComponent(input.value.toWellFormed())}`);
    latest = asking;
    const lines = await asking.then(describe, (error) => [verdict("bad", "Cannot locate it"), element("p", "", error.message)]);
    if (asking !== latest) return; // a slow answer must not replace that to a later question
    result.replaceChildren(...lines);
    result.scrollIntoView({ block: "nearest" });
  }

  byId("locate").addEventListener("submit", (event) => {
    event.preventDefault();
    locate();
  });
  return (url) => {
    input.value = url;
    locate();
  };
}

function describe({ url, name, owner, cached, holders, reason, explanation, silent }) {
  const nodes = new Set(holders.map((copy) => copy.node));
  return [
    cached ? verdict("good", `Cached on ${counted(nodes.size, "node")}`) : verdict("warn", reason === "partial" ? "Partly cached" : "Not cached"),
    element("p", "mono", url),
    explanation && fact("Why", explanation),
    fact("Owner", owner || "none"),
    fact("Name", element("span", "mono", name)),
    silent && fact("No answer from", silent.join(", ")),
    holders.length > 0 && element("ul", "", ...holders.map(describeCopy)),
  ].filter(Boolean);
}

const fact = (label, value) => element("p", "", element("span", "muted", `${label}: `), value);

function describeCopy({ node, hot, status, size, age, ttl, vary, encoding }) {
  const facts = [
    status,
    bytes(size),
    encoding,
    `${duration(age)} old`,
    ttl > 0 ? `fresh for ${duration(ttl)}` : "stale",
    vary && `varies on ${vary}`,
  ];
  const holder = element("p", "", element("b", "", node), hot ? " has a hot copy" : " stores it");
  return element("li", "", holder, element("p", "muted", facts.filter(Boolean).join(" · ")));
}
