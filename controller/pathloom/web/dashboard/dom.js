// Builds and updates the page. Text only ever becomes text nodes, so no name can turn into markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `tag` may carry classes, as in "span.pill.failed". Children that are false, null or empty are left out. */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [attribute, value] of Object.entries(children.shift())) element.setAttribute(attribute, value);
  }
  element.append(...present(children));
  return element;
}

export function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [attribute, value] of Object.entries(attributes)) element.setAttribute(attribute, value);
  element.append(...present(children));
  return element;
}

/** An element only ever stands in for one that does the same, so a focused button never turns into another. */
const identity = ({ nodeName, dataset = {} }) => JSON.stringify([nodeName, dataset.action, dataset.kind, dataset.key]);

/** Changes only what differs, so that a refresh keeps the focus, the selected text and a click in progress. */
export function render(parent, ...children) {
  const spare = new Map();
  for (const old of parent.childNodes) {
    const key = identity(old);
    (spare.get(key) ?? spare.set(key, []).get(key)).push(old);
  }
  const wanted = present(children).map((child) => {
    const fresh = child instanceof Node ? child : new Text(child);
    const old = spare.get(identity(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const old of [...spare.values()].flat()) old.remove();
  wanted.forEach((node, position) => {
    // Moving the focused element would take its focus away, so the others move round it.
    while (parent.childNodes[position] !== node) {
      if (node.contains(document.activeElement)) parent.append(parent.childNodes[position]);
      else parent.insertBefore(node, parent.childNodes[position] ?? null);
    }
  });
}

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return old;
  if (old instanceof Text) return Object.assign(old, { data: fresh.data });
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  render(old, ...fresh.childNodes);
  return old;
}

const orders = new Map();

/** While the user points at the list `id` or has the focus in it, its `sorted` items keep the order that they had. */
export function steady(id, sorted, key) {
  if (byId(id)?.matches(":hover, :focus-within") && orders.has(id)) {
    const places = orders.get(id);
    for (const item of sorted) if (!places.has(key(item))) places.set(key(item), places.size);
    return sorted.toSorted((one, other) => places.get(key(one)) - places.get(key(other)));
  }
  orders.set(id, new Map(sorted.map((item, place) => [key(item), place])));
  return sorted;
}

/** Opens a dialog, and resolves to the value of the button that closed it. */
export function ask(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

/** "localStorage" or "sessionStorage". Where the user blocks site data, a stand-in that forgets. */
export function storage(kind) {
  try {
    return window[kind];
  } catch {
    return { getItem: () => null, setItem() {} };
  }
}
