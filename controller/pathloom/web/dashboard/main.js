// Starts the page, and says what each of its buttons does.

import { refusal, request, switchRoute } from "./api.js";
import { byId, h } from "./dom.js";
import { changeDrain, removeIntent } from "./forms/confirm.js";
import { Editor } from "./forms/editor.js";
import { showRules } from "./forms/rules.js";
import { Tracer } from "./forms/tracer.js";
import { applyWrite, live, lookUp, search, startPolling } from "./live.js";
import { hostName, vlanOf } from "./model.js";
import { View } from "./view.js";

const DETAILS_MS = 2000;

const view = new View(() => editor.unsaved);
const onPaths = () => view.form && view.drawAndReveal();
const tracer = new Tracer({ onPaths });
const editor = new Editor({
  onPaths,
  onInstalled(intent, isShown) {
    applyWrite(({ intents }) => intents.set(intent.name, intent));
    if (isShown && view.form === editor) view.pick({ kind: "intent", key: intent.name });
  },
});

async function edit(key) {
  await editor.load(key);
  view.open(editor);
}

function trace(flow) {
  tracer.load(flow);
  view.open(tracer);
}

/** Back from a form to what was picked, or from that to the overview. The focus goes back to where the user came from. */
function close() {
  const [form, row] = [view.form, document.querySelector("#list [aria-current=true]")];
  view.pick(form ? view.picked : null);
  if (!form) return row?.focus();
  const openers = form === tracer ? ["traceIntent", "traceFrom", "trace"] : [editor.key ? "edit" : "add"];
  openers
    .map((action) => document.querySelector(`[data-action=${action}]`))
    .find(Boolean)
    ?.focus();
}

const actions = {
  pick: ({ kind, key }) => view.pick({ kind, key }),
  close,
  overview: () => view.pick(null),
  list({ kind, key = "" }) {
    [view.list, byId("filter").value] = [kind, key];
  },
  fit: () => view.map.fit(),
  arrange: () => view.map.arrange(),
  add: () => edit(""),
  edit: () => edit(view.picked.key),
  resume: ({ key }) => edit(key),
  keepMine: () => editor.resolve(true),
  takeTheirs: () => editor.resolve(false),
  cancel() {
    editor.discard();
    close();
  },
  async remove() {
    const name = view.picked.key;
    if (!(await removeIntent(name))) return;
    const row = document.querySelector("#list [aria-current=true]");
    (row?.nextElementSibling ?? row?.previousElementSibling)?.focus();
    editor.drafts.delete(name);
    applyWrite(({ intents }) => intents.delete(name));
    view.pick(null);
  },
  trace: () => trace(),
  traceIntent: () => trace(lookUp(view.picked)),
  traceFrom() {
    const host = lookUp(view.picked);
    trace({ from: hostName(host), match: { vlan: vlanOf(host, hostName(host)) } });
  },
  rules: () => showRules(view.picked.key),
  drain: ({ key }) => changeDrain(JSON.parse(key)),
  forget: () => request("DELETE", switchRoute(view.picked.key)),
  // A plain link could not carry the token.
  async export() {
    const href = URL.createObjectURL(new Blob([await request("GET", "v1/export")]));
    h("a", { href, download: "network.yaml" }).click();
    URL.revokeObjectURL(href);
  },
};

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("[data-action]");
  if (!button) return;
  view.error = "";
  try {
    await actions[button.dataset.action](button.dataset);
  } catch (error) {
    // Without an answer, it may have been done all the same.
    view.error = refusal(error).status ? `Nothing was done: ${error.message}` : error.message;
  }
  view.draw();
});
document.addEventListener("keydown", ({ key, target }) => {
  // In a field, Escape clears a search or closes the suggestions.
  if (key === "Escape" && !target.closest("input, select") && !document.querySelector("dialog[open]")) close();
});
byId("filter").addEventListener("input", () => view.draw());
byId("find").addEventListener("input", ({ target }) => {
  const choice = search(target.value);
  if (choice) view.pick(choice);
});
byId("find").addEventListener("keydown", ({ key, target: { value } }) => {
  if (key !== "Enter" || !value.trim()) return;
  const choice = search(value);
  if (choice) return view.pick(choice);
  view.error = `No switch or host is known as ${value}.`;
  view.draw();
});

startPolling(() => view.draw());
setInterval(() => view.refreshDetails(), DETAILS_MS);
