// The form that purges the fleet.

import { Refusal, post } from "./api.js";
import { byId, element, setText, verdict } from "./dom.js";
import { counted } from "./format.js";

const KINDS = {
  url: { example: "https://example.com/a.css", noun: "the URL" },
  prefix: { example: "https://example.com/img/", noun: "the prefix" },
  tag: { example: "product-42", noun: "the tag" },
  all: { example: "Everything, on every node", noun: "everything" },
};

export function purgeForm() {
  const form = byId("purge");
  const input = byId("purge-value");
  const submit = byId("purge-submit");
  const result = byId("purge-result");
  const kind = () => form.elements.kind.value;
  const isSoft = () => byId("purge-soft").checked;
  let busy = false;
  let setAside = "";

  function suitKind() {
    const all = kind() === "all";
    // Text left in the box would suggest that only that is purged.
    if (all !== input.disabled) [input.value, setAside] = all ? ["", input.value] : [setAside, ""];
    input.disabled = all;
    input.placeholder = KINDS[kind()].example;
    submit.classList.toggle("danger", all);
  }

  async function purge(by, value, soft) {
    const subject = element("p", "", `${soft ? "Soft" : "Hard"} purge of ${KINDS[by].noun} `, element("span", "mono", value));
    submit.setAttribute("aria-disabled", (busy = true)); // a disabled button would lose the focus
    result.replaceChildren(verdict("", "Purging…"), subject);
    const [heading, ...details] = await post("v1/purge?held", { [by]: by === "all" || value, soft }).then(describe, describeFailure);
    result.replaceChildren(heading, subject, ...details);
    submit.setAttribute("aria-disabled", (busy = false));
  }

  form.addEventListener("change", suitKind);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (busy) return;
    if (kind() === "all") askAboutAll(isSoft());
    else purge(kind(), input.value, isSoft());
  });
  byId("confirm-no").addEventListener("click", () => byId("confirm").close());
  byId("confirm-yes").addEventListener("click", () => {
    byId("confirm").close();
    purge("all", "", isSoft());
  });
  suitKind();
}

function askAboutAll(soft) {
  setText(
    byId("confirm-effect"),
    soft
      ? "Every object on every node becomes stale, and must be revalidated with the origin."
      : "Every object is removed from every node. The origin takes all the traffic until the cache has filled again.",
  );
  byId("confirm").showModal();
}

function describe({ pending, held }) {
  const miss = held === false ? [element("p", "", "No node held that URL.")] : [];
  if (pending.length === 0) return [verdict("good", "Purged on every node"), ...miss];
  return [
    verdict("warn", `Pending on ${counted(pending.length, "node")}`),
    element("p", "", "Not yet confirmed by ", element("b", "", pending.join(", ")), ". Each applies it once it is back in touch."),
  ];
}

function describeFailure(error) {
  const heading = error instanceof Refusal ? "Nothing was purged" : "It may not have been purged";
  return [verdict("bad", heading), element("p", "", error.message)];
}
