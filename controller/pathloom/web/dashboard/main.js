// Polls the controller, keeps what the user has picked, and redraws from the two.

import { ApiError, intentRoute, portRoute, request } from "./api.js";
import { ask, byId, h, render } from "./dom.js";
import { Editor } from "./editor.js";
import { NetworkMap } from "./map.js";
import { allLinks, byName } from "./model.js";
import * as panels from "./panels.js";

const POLL_MS = 600;
const CHART_MS = 2000;

let network = { app: "", by_destination: false, switches: [], links: [], hosts: [], routes: [], warnings: [] };
let journal = { events: [] };
let intents = new Map();
let picked = null; // {kind: "intent", "switch" or "link", key, error, histories}
let writes = 0;
const failures = new Map(); // the last error of each polled route

const map = new NetworkMap(byId("map"), (choice) => editor.isOpen || pick(choice));
const editor = new Editor({
  isTaken: (name) => intents.has(name),
  onPreview() {
    draw();
    map.reveal();
  },
  onInstalled(intent) {
    writes += 1;
    intents.set(intent.name, intent);
    pick({ kind: "intent", key: intent.name });
  },
});

const pickedIntent = () => (picked?.kind === "intent" ? intents.get(picked.key) : undefined);
const pickedLink = () => (picked?.kind === "link" ? network.links.find(({ id }) => id === picked.key) : undefined);

function pick(choice) {
  picked = choice;
  editor.close();
  draw();
  map.reveal();
  fetchHistories();
}

async function fetchHistories() {
  const [target, intent, link] = [picked, pickedIntent(), pickedLink()];
  if (document.hidden || !(intent || link)) return;
  const routes = link ? [portRoute(link.a, link.a_port), portRoute(link.b, link.b_port)] : [intentRoute(intent.name)];
  try {
    target.histories = await Promise.all(routes.map((route) => request("GET", `${route}/history`)));
    draw();
  } catch (error) {
    // It has just gone, or the controller has. The other polls show either.
    if (!(error instanceof ApiError)) throw error;
  }
}

function details() {
  const { kind, key, error, histories = [] } = picked ?? {};
  const [intent, link] = [pickedIntent(), pickedLink()];
  const pickedSwitch = kind === "switch" && network.switches.find(({ name }) => name === key);
  if (intent) return panels.intentDetails(intent, error, histories, journal);
  if (pickedSwitch) return panels.switchDetails(pickedSwitch, network);
  return link ? panels.linkDetails(link, histories, journal) : panels.overview(network, journal);
}

function draw() {
  const [failure] = failures.values();
  const status = failure
    ? ["failed", "No connection"]
    : network.converged
      ? ["installed", "Converged"]
      : ["pending", "Updating"];
  const options = (values) => values.toSorted(byName).map((value) => h("option", { value }));
  document.body.classList.toggle("stale", Boolean(failure));
  render(byId("status"), panels.pill(...status));
  render(
    byId("warnings"),
    failure && panels.note("failed", `${failure} This is the last known state; still trying.`),
    network.warnings.map((warning) => panels.note("degraded", warning)),
  );
  render(byId("totals"), network.app && panels.totals(network, intents));
  render(byId("intents"), panels.intentList(intents, byId("filter").value, pickedIntent()?.name));
  render(byId("details"), !editor.isOpen && details());
  render(byId("switch-names"), options(network.switches.map(({ name }) => name)));
  const behindRouters = network.routes.map(({ prefix }) => prefix);
  render(byId("addresses"), options([...network.hosts.flatMap(({ addresses }) => addresses), ...behindRouters]));
  map.show(network.switches, network.links, editor.isOpen ? editor.paths : (pickedIntent()?.paths ?? []), picked);
}

const actions = {
  pick: ({ kind, key }) => pick({ kind, key }),
  close: () => pick(editor.isOpen ? picked : null),
  fit: () => map.fit(),
  arrange: () => map.arrange(),
  edit: () => editor.open(network.by_destination, pickedIntent()),
  add() {
    picked = null;
    editor.open(network.by_destination);
  },
  async remove() {
    const target = picked;
    byId("confirm").querySelector("h2").textContent = `Remove ${target.key}?`;
    if ((await ask(byId("confirm"))) !== "remove") return;
    try {
      await request("DELETE", intentRoute(target.key));
      writes += 1;
      intents.delete(target.key);
    } catch (error) {
      target.error = error.message;
    }
    draw();
  },
};

document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-action]");
  if (button) actions[button.dataset.action](button.dataset);
});
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && !document.querySelector("dialog[open]") && !editor.isOpen) pick(null);
});
byId("filter").addEventListener("input", draw);
byId("find").addEventListener("input", ({ target: { value } }) => {
  const found = network.switches.find(({ name }) => name.toLowerCase() === value.trim().toLowerCase());
  if (found && !editor.isOpen) pick({ kind: "switch", key: found.name });
});

/** Each route has its own loop, so that a long list of intents never delays the news of a failure. */
async function poll(route, longestPause, accept) {
  const [start, writesBefore] = [performance.now(), writes];
  let pause = POLL_MS;
  try {
    if (document.hidden) return;
    const answer = await request("GET", route);
    // Slow answers mean a busy controller: leave it most of its time.
    pause = Math.min(Math.max(POLL_MS, 2 * (performance.now() - start)), longestPause);
    failures.delete(route);
    if (writes === writesBefore) accept(answer); // else the answer may predate the user's change
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    failures.set(route, error.message);
  } finally {
    setTimeout(poll, pause, route, longestPause, accept);
  }
  draw();
}

poll("v1/topology", POLL_MS, (topology) => (network = { ...topology, links: allLinks(topology) }));
poll("v1/intents", 10 * POLL_MS, (answer) => (intents = new Map(Object.entries(answer))));
poll("v1/events", 10 * POLL_MS, (answer) => (journal = answer));
setInterval(fetchHistories, CHART_MS);
