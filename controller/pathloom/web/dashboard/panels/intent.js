// The details of an intent.

import { h } from "../dom.js";
import { allPaths, ownFields } from "../model.js";
import { fieldText, formatLoss, formatRate } from "../words.js";
import { chart } from "./chart.js";
import { eventList } from "./events.js";
import { bar, button, closeButton, facts, heading, note, pathDetails, pill, reservedRow } from "./parts.js";

/** The links that a reason such as "no capacity is left on s1 -> s2" names, if anything is reserved on them. */
function blamedLinks(reason, links) {
  const named = new Set([...reason.matchAll(/(\S+) -> ([^\s,;]+)/g)].flatMap(([, a, b]) => [`${a} ${b}`, `${b} ${a}`]));
  return links.filter((link) => link.booked > 0 && named.has(`${link.a} ${link.b}`));
}

function rates({ granted, measured, delivered, loss }) {
  const top = Math.max(granted ?? 0, measured ?? 0, delivered ?? 0) || 1;
  const rate = (label, value, tone, remark) => {
    const [number, unit] = formatRate(value).split(" ");
    const figure = h("b", number, unit && h("small", ` ${unit}`));
    return h("div", h("span.muted", label), figure, bar((value ?? 0) / top, tone), remark && h("span.error", remark));
  };
  return h(
    "div.rates",
    rate("Planned", granted, "pending"),
    rate("Measured", measured, "low"),
    rate("Delivered", delivered, loss ? "full" : "low", loss > 0 && formatLoss(loss)),
  );
}

export function intentDetails(intent, { network, journal }, { histories = [] }) {
  const fields = Object.entries({ from: "", to: "", ...ownFields(intent) });
  const editable = intent.origin !== "config";
  return [
    heading(intent.name, pill(intent.state), closeButton()),
    intent.reason && note(intent.state, intent.reason),
    intent.on_failure === "drop" &&
      !intent.paths.length &&
      note("idle", "Its traffic is dropped until it is installed."),
    blamedLinks(intent.reason, network.links).map(reservedRow),
    facts(fields.map(([field, value]) => [field, fieldText(field, value)])),
    h(
      "div.buttons",
      editable && button("edit", "Edit"),
      intent.from && button("traceIntent", "Trace"),
      editable && button("remove", "Remove", "danger"),
    ),
    !editable && note("idle", "This intent comes from the config file; change it there."),
    rates(intent),
    intent.paths.length > 0 && chart([{ label: "measured", tone: "low", history: histories[0] }], intent.granted),
    intent.replies && [h("h3", "Replies"), rates({ ...intent.replies, granted: intent.granted })],
    allPaths(intent).map(pathDetails),
    eventList(journal, ({ kind, subject }) => kind === "intent" && subject === intent.name),
  ];
}
