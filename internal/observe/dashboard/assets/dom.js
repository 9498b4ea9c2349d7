// Making and updating elements. Strings only ever become text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function shape(tag, attributes = {}) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// setText leaves equal text alone, so that a selection lasts and a screen reader does not repeat it.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// keyedList returns a function that shows items as the children of parent. An item keeps
// its element from call to call, and with that the focus. create returns { root, update }.
export function keyedList(parent, keyOf, create) {
  let rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const before = rows;
    rows = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? create(item)]));
    for (const [key, row] of before) if (!rows.has(key)) row.root.remove();
    for (const item of items) rows.get(keyOf(item)).update(item);
    [...rows.values()].forEach(({ root }, i) => {
      if (parent.children[i] !== root) parent.insertBefore(root, parent.children[i] ?? null);
    });
    if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
  };
}

// verdict is the first line of a result. Its tone is good, warn or bad.
export const verdict = (tone, text) => element("p", `state ${tone}`, text);
