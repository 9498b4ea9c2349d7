// The fleet in two figures: its nodes, and what they hold.

import { byId, setText } from "./dom.js";
import { bytes, counted, sum } from "./format.js";
import { conditionOf, groupBy, isAlive } from "./members.js";

export function showTotals(members) {
  const expected = members.filter((member) => member.status !== "left");
  const alive = members.filter(isAlive);
  const troubles = [...groupBy(expected, (member) => conditionOf(member).word)].filter(([word]) => word !== "alive");
  setText(byId("nodes"), `${alive.length} of ${expected.length}`);
  byId("nodes").classList.toggle("bad", alive.length < expected.length);
  setText(byId("nodes-note"), troubles.map(([word, group]) => `${group.length} ${word}`).join(", ") || "all ready");

  const total = (field) => sum(members, (member) => member.node?.[field] ?? 0);
  setText(byId("stored"), bytes(total("bytes")));
  setText(byId("stored-note"), `of ${bytes(total("memory"))}, in ${counted(total("objects"), "object")}`);
}
