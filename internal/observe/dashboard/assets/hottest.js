// The names that the fleet is asked for most.

import { get } from "./api.js";
import { byId, element, keyedList, setText } from "./dom.js";
import { percent, rate } from "./format.js";

// It returns a function that refreshes the list. choose is called with a URL.
export function hottestView(choose) {
  const showNames = keyedList(byId("hottest"), ({ url }) => url, (name) => nameRow(name, choose));

  return async () => {
    try {
      const { names, silent } = await get("v1/hottest");
      showNames(names.map((name) => ({ ...name, heat: name.rate / names[0].rate })));
      setText(byId("hottest-note"), silent ? `Without ${silent.join(", ")}: no answer.` : names.length > 0 ? "" : "No requests of late.");
    } catch (error) {
      setText(byId("hottest-note"), `Not up to date: ${error.message}.`);
    }
  };
}

function nameRow({ url, cut }, choose) {
  const [, host, target] = url.match(/^\w+:\/\/([^/]*)(.*)$/s) ?? [url, "", url];
  const figure = element("b");
  const button = element("button", "", element("span", "mono clip muted", host), element("span", "mono clip", target), figure);
  button.title = cut ? `${url}… (too long to keep whole)` : url;
  button.disabled = Boolean(cut);
  button.addEventListener("click", () => choose(url));

  function update(name) {
    button.style.setProperty("--heat", percent(name.heat));
    setText(figure, rate(name.rate));
  }
  return { root: element("li", "", button), update };
}
