// The top of the page: what the network has, and what is wrong with it.

import { h } from "../dom.js";
import { anyDrainOf, drainOf } from "../model.js";
import { count } from "../words.js";
import { drainTitle } from "./drain.js";
import { button, note, pill } from "./parts.js";

export function totals({ network: { app, switches, links, hosts }, intents }) {
  const total = (number, ...words) =>
    h("span", h("b", number.toLocaleString("en")), count(number, ...words).replace(/^\S+/, ""));
  return [
    h("span", h("b", app), " app"),
    total(switches.filter((each) => each.connected).length, "switch", "switches"),
    total(links.filter((link) => !link.down).length, "link"),
    total(hosts.length, "host"),
    total(intents.size, "intent"),
  ];
}

/** Each has a `tone`, a `text`, and the `list` and `filter` that show what is meant. What is drained may be pulled. */
function faults({ network, intents }) {
  const switches = network.switches.filter(({ name }) => !drainOf(network.drains, name));
  const links = network.links.filter((link) => !anyDrainOf(network.drains, link));
  const inState = (state) => [...intents.values()].filter((intent) => intent.state === state);
  const kinds = [
    ["failed", "switches", "gone", switches.filter((each) => each.gone), ["switch", "switches"]],
    ["degraded", "switches", "away", switches.filter((each) => !each.connected && !each.gone), ["switch", "switches"]],
    ["failed", "links", "down", links.filter((link) => link.down), ["link"]],
    ["degraded", "links", "losing", links.filter((link) => link.loss > 0), ["link"], "losing traffic"],
    ["failed", "intents", "failed", inState("failed"), ["intent"]],
    ["degraded", "intents", "degraded", inState("degraded"), ["intent"]],
  ];
  return kinds
    .filter(([, , , found]) => found.length)
    .map(([tone, list, filter, found, noun, state = filter]) => ({
      tone,
      list,
      filter,
      text: `${count(found.length, ...noun)} ${state}`,
    }));
}

/** Buttons for the faults, and for what is pending or drained. */
export function alerts(live) {
  const pending = [...live.intents.values()].filter(({ state }) => state === "pending").length;
  const waiting = { tone: "pending", list: "intents", filter: "pending", text: `${count(pending, "intent")} pending` };
  const lister = ({ tone, list, filter, text }) =>
    h("button", { class: `pill ${tone}`, "data-action": "list", "data-kind": list, "data-key": filter }, text);
  const drains = live.network.drains;
  return [
    faults(live).map(lister),
    pending > 0 && lister(waiting),
    drains.length > 0 &&
      button("overview", drains[1] ? count(drains.length, "drain") : drainTitle(drains[0]), "pill drained"),
  ];
}

/** Green only if nothing is wrong. */
export function status(live) {
  const { network, failures } = live;
  if (failures.size) return pill("failed", "No connection");
  if (network.role === "standby") return pill("pending", "Standby");
  if (!network.converged) return pill("pending", "Updating");
  const found = faults(live);
  if (!found.length && !network.warnings.length) return pill("installed", "Converged");
  return pill(found.some(({ tone }) => tone === "failed") ? "failed" : "degraded", "Needs attention");
}

export function warnings({ network, failures }) {
  const [failure] = failures.values();
  return [
    failure && note("failed", `${failure} This is the last known state; still trying.`),
    network.warnings.map((warning) => note("degraded", warning)),
  ];
}
