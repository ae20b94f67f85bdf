// The details of a switch.

import { h } from "../dom.js";
import { drainOf, tableFill } from "../model.js";
import { ago, count, percent } from "../words.js";
import { drainButton, drainNote } from "./drain.js";
import { eventList } from "./events.js";
import { button, closeButton, facts, heading, hostRow, linkRow, note, someRows, tableGauge } from "./parts.js";

const MOST_HOSTS = 50;

export function switchDetails(each, { network: { links, hosts, drains }, journal }) {
  const attached = hosts.filter((host) => host.switch === each.name);
  const drain = drainOf(drains, each.name);
  return [
    heading(each.name, closeButton()),
    each.gone &&
      note(drain ? "idle" : "failed", `This switch left ${ago(each.seconds)} ago, and traffic is routed without it.`),
    !each.connected && !each.gone && note("degraded", "This switch has lost its connection, and is being waited for."),
    drainNote(drain),
    facts([
      ["datapath id", each.dpid],
      ["transit rules", each.path_rules],
    ]),
    h(
      "div.buttons",
      each.gone ? button("forget", "Forget") : button("rules", "Rules"),
      drainButton(drain, [each.name]),
    ),
    !each.gone && [
      h("h3", "Table"),
      tableGauge(each, each.fill === null ? "No known limit" : `${percent(tableFill(each))} full`),
    ],
    h("h3", "Links"),
    links.filter((link) => link.a === each.name || link.b === each.name).map(linkRow),
    !each.gone && [h("h3", count(attached.length, "host")), someRows(attached, MOST_HOSTS, hostRow)],
    eventList(journal, ({ kind, subject }) => ["switch", "drain"].includes(kind) && subject === each.name),
  ];
}
