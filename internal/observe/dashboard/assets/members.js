// What a member's fields mean.

export const siteOf = (member) => member.site ?? "";

export const siteLabel = (site) => site || "(no site)";

export const isAlive = (member) => member.status === "alive";

// conditionOf uses the words of "cairn status".
export function conditionOf(member) {
  if (!isAlive(member)) return { word: member.status, tone: member.status === "failed" ? "bad" : "" };
  if (member.draining) return { word: "draining", tone: "warn" };
  if (!member.node) return { word: "silent", tone: "warn" };
  if (!member.node.ready) return { word: "joining", tone: "warn" };
  return { word: "alive", tone: "good" };
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}
