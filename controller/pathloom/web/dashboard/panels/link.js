// The details of a link: its figures, and for each direction its load and what is reserved on it.

import { h } from "../dom.js";
import { drainOf, level } from "../model.js";
import { formatDelay, formatRate, percent } from "../words.js";
import { chart } from "./chart.js";
import { drainButton, drainNote } from "./drain.js";
import { eventList } from "./events.js";
import { bar, closeButton, facts, heading, loadText, note, pickRow, someRows, spread } from "./parts.js";

const MOST_HOLDERS = 20;

function holderRow({ intent, purpose, rate }, { intents }) {
  if (!intent) return h("div.row.muted", spread("kept free beside guarantees", formatRate(rate)));
  const { guaranteed, survive } = intents.get(intent) ?? {};
  const remark = purpose === "bypass" ? " if another link fails" : (guaranteed || survive) && " guaranteed";
  return pickRow("intent", intent, spread([h("b", intent), remark && h("span.muted", remark)], formatRate(rate)));
}

/** `way` is "ab" or "ba". */
function direction(link, way, holders, live) {
  const [load, loss, reserved] = ["load", "loss", "reserved"].map((figure) => link[`${figure}_${way}`]);
  const share = (rate) => (link.capacity ? rate / link.capacity : 0);
  return h(
    "div.direction",
    h("h3", h("span.unit", `${link[way[0]]} → ${link[way[1]]}`)),
    spread("Load", loadText(load, loss)),
    bar(share(load), loss ? "full" : level(share(load))),
    spread("Reserved", reserved ? `${formatRate(reserved)}, ${percent(share(reserved))}` : "nothing"),
    reserved > 0 && [bar(share(reserved), "pending"), someRows(holders, MOST_HOLDERS, (one) => holderRow(one, live))],
  );
}

/** `histories` and `reservations` have one for each direction, once they have come. */
export function linkDetails(link, live, { histories = [], reservations = [] }) {
  const drain = drainOf(live.network.drains, link.a, link.b);
  const isKnown = link.capacity !== undefined; // only the ends are left of a gone switch's link
  const subjects = [`${link.a} - ${link.b}`, `${link.b} - ${link.a}`];
  const series = (from, to, number) => ({
    label: `${from} → ${to}`,
    tone: `path-${number}`,
    history: histories[number],
  });
  return [
    heading(`${link.a} – ${link.b}`, closeButton()),
    link.down && note("failed", "This link is down."),
    drainNote(drain),
    facts([
      ["ports", `${link.a}:${link.a_port} – ${link.b}:${link.b_port}`],
      ["capacity", isKnown && `${formatRate(link.capacity)}, ${link.capacity_source}`],
      ["delay", isKnown && `${formatDelay(link.delay)}, ${link.delay_source}`],
      ["cost", link.cost],
      ["bypass", !link.down && (link.protected ? "installed" : "none")],
    ]),
    h("div.buttons", drainButton(drain, [link.a, link.b])),
    !link.down &&
      ["ab", "ba"].map((way, number) => direction(link, way, reservations[number]?.reservations ?? [], live)),
    isKnown && chart([series(link.a, link.b, 0), series(link.b, link.a, 1)], link.capacity),
    eventList(live.journal, ({ kind, subject }) => ["link", "drain"].includes(kind) && subjects.includes(subject)),
  ];
}
