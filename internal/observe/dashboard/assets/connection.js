// Whether the node answers.

import { Refusal } from "./api.js";
import { byId, setText } from "./dom.js";
import { clock } from "./format.js";

export function connectionView() {
  let lastHeard;

  function show(tone, state, outage) {
    byId("connection").className = `state ${tone}`;
    setText(byId("connection"), state);
    setText(byId("outage"), outage);
    byId("outage").hidden = !outage;
    document.body.classList.toggle("outdated", Boolean(outage));
  }

  return {
    answered(name) {
      lastHeard = Date.now();
      document.title = `Cairn · ${name}`;
      setText(byId("viewpoint"), `as seen from node ${name}`);
      show("good", "Live", "");
    },
    failed(error) {
      const shown = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
      show("bad", error instanceof Refusal ? "Refused" : "Not answering", `No fresh data: ${error.message}.${shown} Still trying.`);
    },
  };
}
