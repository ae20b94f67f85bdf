// What the controller has last said. Polling keeps it up to date.

import { intentRoute, portRoute, refusal, request } from "./api.js";
import { describeNetwork } from "./model.js";

const POLL_MS = 600;

export const live = {
  network: { app: "", switches: [], links: [], hosts: [], routes: [], drains: [], warnings: [] },
  intents: new Map(),
  journal: { events: [] },
  failures: new Map(), // the last error of each polled route
};

let writes = 0;

const acceptIntents = (answer) => (live.intents = new Map(Object.entries(answer)));

/** Shows a change that the controller has accepted, with no wait for the next poll. */
export function applyWrite(change) {
  writes += 1;
  change(live);
}

export function startPolling(onNews) {
  /** Each route has its own loop, so that a long list of intents never delays the news of a failure. */
  async function poll(route, longestPause, accept) {
    const [start, writesBefore] = [performance.now(), writes];
    let pause = POLL_MS;
    try {
      if (document.hidden) return;
      const answer = await request("GET", route);
      // Slow answers mean a busy controller: leave it most of its time.
      pause = Math.min(Math.max(POLL_MS, 2 * (performance.now() - start)), longestPause);
      live.failures.delete(route);
      if (writes === writesBefore) accept(answer); // else the answer may predate the user's change
    } catch (error) {
      live.failures.set(route, refusal(error).message);
    } finally {
      setTimeout(poll, pause, route, longestPause, accept);
    }
    onNews();
  }

  poll("v1/topology", POLL_MS, (topology) => (live.network = describeNetwork(topology)));
  poll("v1/intents", 10 * POLL_MS, acceptIntents);
  poll("v1/events", 10 * POLL_MS, (answer) => (live.journal = answer));
}

/** What a write would do. Its `affected` intents will be compared with `live.intents`, so those are read anew. */
export async function dryRun(method, route, options) {
  const answer = await request(method, `${route}?dry_run=true`, options);
  if (Object.keys(answer.affected).length) acceptIntents(await request("GET", "v1/intents"));
  return answer;
}

/** The intent, switch, link or host that a `choice` of {kind, key} means, while it exists. */
export function lookUp(choice) {
  const { kind, key } = choice ?? {};
  if (kind === "intent") return live.intents.get(key);
  if (kind === "switch") return live.network.switches.find(({ name }) => name === key);
  if (kind === "link") return live.network.links.find(({ id }) => id === key);
  return kind === "host" ? live.network.hosts.find(({ mac }) => mac === key) : undefined;
}

/** The choice of the switch with this name or datapath id, or of the host with this address, if there is one. */
export function search(text) {
  const isMeant = (name) => name.toLowerCase() === text.trim().toLowerCase();
  const found = live.network.switches.find(({ name, dpid }) => isMeant(name) || isMeant(dpid));
  if (found) return { kind: "switch", key: found.name };
  const host = live.network.hosts.find(({ mac, addresses }) => isMeant(mac) || addresses.some(isMeant));
  return host && { kind: "host", key: host.mac };
}

/** What only the details of a `choice` need: its `histories` and, for a link, each direction's `reservations`. */
export async function readDetails(choice) {
  const found = lookUp(choice);
  const read = (routes, part) => Promise.all(routes.map((route) => request("GET", `${route}/${part}`)));
  try {
    if (found && choice.kind === "intent") return { histories: await read([intentRoute(found.name)], "history") };
    if (found?.capacity && choice.kind === "link") {
      const ports = [portRoute(found.a, found.a_port), portRoute(found.b, found.b_port)];
      const [histories, reservations] = await Promise.all([read(ports, "history"), read(ports, "reservations")]);
      return { histories, reservations };
    }
  } catch (error) {
    refusal(error); // It has just gone, or the controller has. The polls show either.
  }
  return {};
}
