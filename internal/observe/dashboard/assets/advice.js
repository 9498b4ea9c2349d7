// Why requests reach the origin, and what would mend that.

import { get } from "./api.js";
import { byId, element, keyedList, setText } from "./dom.js";
import { percent } from "./format.js";

// It returns a function that refreshes the panel. choose is called with a URL.
export function adviceView(choose) {
  const list = byId("advice");
  const showCauses = keyedList(list, ({ reason }) => reason, () => causeRow(choose));
  let opened = false;

  return async () => {
    try {
      const { causes, forecast, silent } = await get("v1/advice");
      showCauses(causes);
      if (!opened && causes.length > 0) {
        const mendable = Math.max(0, causes.findIndex((cause) => cause.setting));
        list.querySelectorAll("details")[mendable].open = opened = true;
      }
      setText(byId("advice-forecast"), forecast ? describe(forecast) : "");
      setText(byId("advice-note"), silent ? `Without ${silent.join(", ")}: no answer.` : causes.length > 0 ? "" : "No request has reached the origin of late.");
    } catch (error) {
      setText(byId("advice-note"), `Not up to date: ${error.message}.`);
    }
  };
}

const describe = ({ setting, offload, with_half, with_twice }) =>
  `Offload ${percent(offload)} · with half the ${setting} ${percent(with_half)} · with twice ${percent(with_twice)}`;

function causeRow(choose) {
  const [figure, reason, gist] = [element("b"), element("span", "mono"), element("span", "muted clip")];
  const [words, setting, examples] = [element("p"), element("pre", "mono"), element("ul")];
  const summary = element("summary", "", figure, reason, gist);
  const showExamples = keyedList(examples, (url) => url, (url) => exampleRow(url, choose));

  function update(cause) {
    const text = cause.setting ? cause.advice.slice(0, -cause.setting.length) : cause.advice;
    summary.style.setProperty("--share", percent(cause.share));
    setText(figure, percent(cause.share));
    setText(reason, cause.reason);
    setText(gist, text.split(". ")[0].replace(/\.$/, ""));
    setText(words, text);
    setText(setting, cause.setting ?? "");
    setting.hidden = !cause.setting;
    showExamples(cause.examples);
  }
  const body = element("div", "", element("div", "", words, setting), examples);
  return { root: element("li", "", element("details", "", summary, body)), update };
}

function exampleRow(url, choose) {
  const button = element("button", "mono clip", url);
  button.title = `Locate ${url}`;
  button.addEventListener("click", () => choose(url));
  return { root: element("li", "", button), update() {} };
}
