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

/** Changes only what differs, so that a refresh keeps the focus, the selected text and a click in progress. */
export function render(parent, ...children) {
  const wanted = present(children);
  wanted.forEach((fresh, position) => {
    const old = parent.childNodes[position];
    if (!old) parent.append(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old.nodeName !== fresh.nodeName || !(old instanceof Element)) old.replaceWith(fresh);
    else {
      for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      render(old, ...fresh.childNodes);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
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
