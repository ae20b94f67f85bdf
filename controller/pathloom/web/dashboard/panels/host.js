// The details of a host.

import { h } from "../dom.js";
import { hostName } from "../model.js";
import { eventList } from "./events.js";
import { button, closeButton, facts, heading, intentRow, pickRow, someRows, spread } from "./parts.js";

const MOST_INTENTS = 30;

export function hostDetails(host, { intents, journal }) {
  const names = ({ from, to, via = [] }) => [from, to, ...via].some((address) => host.addresses.includes(address));
  const naming = [...intents.values()].filter(names);
  return [
    heading(hostName(host), closeButton()),
    facts([
      ["addresses", host.untagged.join("\n")],
      ...Object.entries(host.vlans).map(([vlan, addresses]) => [`in VLAN ${vlan}`, addresses.join("\n")]),
      ["MAC address", host.mac],
    ]),
    host.addresses.length > 0 && h("div.buttons", button("traceFrom", "Trace from here")),
    h("h3", "Attached to"),
    pickRow("switch", host.switch, spread(host.switch, `port ${host.port}`)),
    naming.length > 0 && [h("h3", "Intents that name it"), someRows(naming, MOST_INTENTS, intentRow)],
    eventList(journal, ({ kind, subject }) => kind === "host" && host.addresses.includes(subject)),
  ];
}
