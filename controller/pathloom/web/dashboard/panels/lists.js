// The lists on the left. Whatever is in trouble comes first.

import { h, steady } from "../dom.js";
import { drainOf, hostName } from "../model.js";
import { byName, count, percent } from "../words.js";
import { ends, hostRow, intentRow, loadText, pickRow, pill, someRows, spread } from "./parts.js";

const MOST_ROWS = 200;
const TROUBLE = ["drained", "draining", "degraded", "losing", "away", "failed", "down", "gone"];
const TONES = { draining: "drained", losing: "degraded", away: "degraded", gone: "down" };

const statePill = (state) => state && pill(TONES[state] ?? state, state);

/** For each list, its items: the `key` that picks one, its `name` and `state`, more `text` to filter by, and its `row`. */
const LISTS = {
  intents: ({ intents }) =>
    [...intents.values()].map((intent) => {
      const { name, state } = intent;
      return { key: name, name, state, text: ends(intent), row: () => intentRow(intent) };
    }),
  hosts: ({ network }) =>
    network.hosts.map((host) => {
      const text = `${host.addresses.join(" ")} ${host.mac} ${host.switch}`;
      return { key: host.mac, name: hostName(host), state: "", text, row: () => hostRow(host) };
    }),
  switches: ({ network }) =>
    network.switches.map(({ name, dpid, gone, connected, rules }) => {
      const drained = drainOf(network.drains, name)?.state ?? "";
      const state = connected ? drained : gone ? "gone" : "away";
      const row = () => pickRow("switch", name, spread(name, statePill(state) || count(rules, "rule")));
      return { key: name, name, state, text: `${dpid} ${drained}`, row };
    }),
  links: ({ network }) =>
    network.links.map((link) => {
      const [name, drained] = [`${link.a} – ${link.b}`, drainOf(network.drains, link.a, link.b)?.state ?? ""];
      const state = link.down ? "down" : link.loss > 0 ? "losing" : drained;
      const reserved = link.booked > 0 && h("span.muted", `${percent(link.booked)} reserved`);
      const row = () => pickRow("link", link.id, spread(name, statePill(state) || loadText(link.load)), reserved);
      return { key: link.id, name, state, text: drained, row };
    }),
};

const EMPTY = {
  intents: "No intents yet. Traffic follows its default routes until you add one.",
  hosts: "No host has been seen yet. A host shows once it sends a frame, or an intent names it.",
  switches: "No switch has connected yet.",
  links: "No link has been found yet.",
};

export function listRows(live, list, filter, pickedKey) {
  const items = LISTS[list](live);
  if (!items.length) return h("p.muted", EMPTY[list]);
  items.sort((one, other) => TROUBLE.indexOf(other.state) - TROUBLE.indexOf(one.state) || byName(one.name, other.name));
  const words = filter.toLowerCase().split(/\s+/);
  const matches = ({ name, state, text }) =>
    words.every((word) => `${name} ${state} ${text}`.toLowerCase().includes(word));
  const found = steady("list", items, ({ key }) => `${list} ${key}`).filter(matches);
  const row = (item) => {
    const element = item.row();
    element.setAttribute("aria-current", item.key === pickedKey);
    return element;
  };
  return found.length ? someRows(found, MOST_ROWS, row, "; narrow the filter") : h("p.muted", "Nothing matches.");
}
