// What stands round the map. Each function turns the API's data into elements.

import { chart } from "./chart.js";
import { h } from "./dom.js";
import { PATH_COLOURS, byName, count, formatRate, level, linkLevel, ownFields, percent, tableFill } from "./model.js";

const MOST_INTENTS = 200;
const MOST_RANKED = 4;
const MOST_EVENTS = 40;

export const pill = (tone, text = tone) => h("span", { class: `pill ${tone}` }, text);
export const note = (tone, text) => h("p", { class: `note ${tone}` }, text);

const bar = (fraction, tone) =>
  h("span", { class: `bar ${tone}` }, h("i", { style: `width: ${percent(Math.min(1, fraction))}` }));
const spread = (left, right) => h("span.spread", h("span.clip", left), h("span.muted", right));
const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.map(([term, value]) => [h("dt", term), h("dd", value)]),
  );
const heading = (title, ...beside) => h("div.heading", h("h2", title), beside);
const closeButton = () => h("button", { "data-action": "close" }, "Close");
const pickRow = (kind, key, ...content) =>
  h("button.row", { "data-action": "pick", "data-kind": kind, "data-key": key }, content);
const ends = (intent) => `${intent.from ?? intent.ingresses?.join(", ")} → ${intent.to}`;

export function totals({ app, balance, switches, links, hosts }, intents) {
  const total = (number, ...words) =>
    h("span", h("b", number.toLocaleString("en")), count(number, ...words).replace(/^\S+/, ""));
  const down = links.filter((link) => link.down).length;
  return [
    h("span", h("b", app), " app"),
    total(switches.filter((each) => each.connected).length, "switch", "switches"),
    total(links.length - down, "link"),
    total(hosts.length, "host"),
    total(intents.size, "intent"),
    total(
      switches.reduce((sum, each) => sum + each.rules, 0),
      "rule",
    ),
    balance && pill("installed", "balancing"),
    down > 0 && pill("down", `${count(down, "link")} down`),
  ];
}

/** Intents in trouble come first. */
export function intentList(intents, filter, pickedName) {
  if (!intents.size) return h("p.muted", "No intents yet. Traffic follows shortest paths until you add one.");
  const words = filter.toLowerCase().split(/\s+/);
  const text = (intent) => `${intent.name} ${ends(intent)} ${intent.state}`.toLowerCase();
  const trouble = (intent) => ["degraded", "failed"].indexOf(intent.state);
  const found = [...intents.values()]
    .filter((intent) => words.every((word) => text(intent).includes(word)))
    .sort((one, other) => trouble(other) - trouble(one) || byName(one.name, other.name));
  const rows = found.slice(0, MOST_INTENTS).map((intent) => {
    const row = pickRow(
      "intent",
      intent.name,
      h("span.spread", h("b.clip", intent.name), pill(intent.state)),
      h(
        "span.spread.muted",
        h("span.clip", ends(intent)),
        h("span", intent.measured > 0 && formatRate(intent.measured)),
      ),
    );
    row.setAttribute("aria-current", intent.name === pickedName);
    return row;
  });
  const hidden = found.length - rows.length;
  return [
    rows,
    !found.length && h("p.muted", "No intent matches."),
    hidden > 0 && h("p.muted", `${hidden.toLocaleString("en")} more; narrow the filter.`),
  ];
}

const loadText = (load, loss) => formatRate(load) + (loss > 0 ? `, loses ${percent(Math.max(0.01, loss))}` : "");

function linkRow(link) {
  const load = link.down ? "down" : loadText(link.load, link.loss);
  return pickRow(
    "link",
    link.id,
    spread(`${link.a} – ${link.b}`, load),
    bar(link.down ? 1 : link.used, linkLevel(link)),
  );
}

function tableGauge(each, label) {
  const rules = each.table_size ? `${each.rules} of ${each.table_size} rules` : count(each.rules, "rule");
  return [spread(label, rules), bar(tableFill(each), level(tableFill(each)))];
}

function ago(seconds) {
  if (seconds < 60) return `${Math.max(0, Math.round(seconds))} s`;
  return seconds < 3600 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** Those of the API's events that are `wanted`, the latest first. */
function eventList({ now, events }, wanted = () => true) {
  const tone = ({ kind, what }) =>
    kind === "balance" ? "pending" : /^(fell|left|is failed)/.test(what) ? "failed" : "idle";
  const row = (event) =>
    h(
      "li",
      { class: tone(event) },
      h("span.spread", h("span", h("b", event.subject), ` ${event.what}`), h("span.muted", ago(now - event.time))),
      event.cause && h("span.muted", event.cause),
    );
  const shown = events.filter(wanted).slice(0, MOST_EVENTS);
  return shown.length > 0 && [h("h3", "Events"), h("ol.events", shown.map(row))];
}

export function overview({ switches, links, routes }, journal) {
  if (!switches.length) return [heading("Network"), note("pending", "No switch has connected yet.")];
  const busiest = links.toSorted(
    (one, other) => other.down - one.down || other.loss - one.loss || other.used - one.used || other.load - one.load,
  );
  const fullest = switches.toSorted((one, other) => tableFill(other) - tableFill(one) || other.rules - one.rules);
  return [
    heading("Network"),
    h("p.muted", "Pick an intent, a switch or a link."),
    h("h3", "Busiest links"),
    busiest.slice(0, MOST_RANKED).map(linkRow),
    h("h3", "Fullest tables"),
    fullest.slice(0, MOST_RANKED).map((each) => pickRow("switch", each.name, tableGauge(each, each.name))),
    routes.length > 0 && [h("h3", "Behind routers"), facts(routes.map(({ prefix, gateway }) => [prefix, gateway]))],
    eventList(journal),
  ];
}

export function switchDetails(each, { links, hosts }) {
  const attached = hosts.filter((host) => host.switch === each.name);
  return [
    heading(each.name, closeButton()),
    !each.connected && note("failed", "This switch is not connected to the controller."),
    facts([
      ["datapath id", each.dpid],
      ["transit rules", each.path_rules],
    ]),
    h("h3", "Table"),
    tableGauge(each, each.fill !== null ? `${percent(tableFill(each))} full` : "No known limit"),
    h("h3", "Links"),
    links.filter((link) => link.a === each.name || link.b === each.name).map(linkRow),
    h("h3", count(attached.length, "host")),
    facts(attached.map((host) => [`port ${host.port}`, host.addresses.join(", ") || host.mac])),
  ];
}

/** `histories` has one for each direction, once they have come. */
export function linkDetails(link, histories, journal) {
  const direction = (from, to, load, loss) => {
    const used = link.capacity ? load / link.capacity : 0;
    return pickRow("switch", to, spread(`${from} → ${to}`, loadText(load, loss)), bar(used, loss ? "full" : level(used)));
  };
  return [
    heading(`${link.a} – ${link.b}`, closeButton()),
    link.down && note("failed", "This link is down."),
    facts([
      ["ports", `${link.a}:${link.a_port} – ${link.b}:${link.b_port}`],
      ["capacity", `${formatRate(link.capacity)}, ${link.capacity_source}`],
      ["delay", `${link.delay} ms, ${link.delay_source}`],
      ["cost", link.cost],
      ["bypass", link.protected ? "installed" : "none"],
    ]),
    !link.down && [
      h("h3", "Load"),
      direction(link.a, link.b, link.load_ab, link.loss_ab),
      direction(link.b, link.a, link.load_ba, link.loss_ba),
    ],
    chart(
      [
        { label: `${link.a} → ${link.b}`, tone: "path-0", history: histories[0] },
        { label: `${link.b} → ${link.a}`, tone: "path-1", history: histories[1] },
      ],
      link.capacity,
    ),
    eventList(journal, ({ kind, subject }) => kind === "link" && subject === `${link.a} - ${link.b}`),
  ];
}

function fieldText(field, value) {
  if (field === "rate" && typeof value === "number") return formatRate(value);
  if (field === "max_delay") return `${value} ms`;
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value === "object")
    return Object.entries(value)
      .map((pair) => pair.join(" "))
      .join(", ");
  return value === true ? "yes" : value || "";
}

function pathDetails(path, number, paths) {
  const title = path.backup ? "Backup" : paths.length > 1 ? `Path ${number + 1}` : "Path";
  const split = !path.backup && path.share > 0 && path.share < 1;
  const figures = [split && percent(path.share), !path.backup && path.rate && formatRate(path.rate)].filter(Boolean);
  const look = { class: path.backup ? "hops backup" : "hops", style: `--tone: var(--path-${number % PATH_COLOURS})` };

  return [
    h("h3.spread", h("span", title), h("span.unit", figures.join(" · "))),
    h(
      "ol",
      look,
      path.nodes.map((name, step) => h("li", h("b.clip", name), h("code", path.headers[step]))),
    ),
  ];
}

export function intentDetails(intent, error, [history], journal) {
  const fields = Object.entries({ from: "", to: "", ...ownFields(intent) }).map(([field, value]) => [
    field,
    fieldText(field, value),
  ]);
  const editable = intent.origin !== "config";
  const top = Math.max(intent.granted ?? 0, intent.measured ?? 0, intent.delivered ?? 0) || 1;
  const rate = (label, value, tone) =>
    h("div", h("span.muted", label), h("b", formatRate(value)), bar((value ?? 0) / top, tone));
  return [
    heading(intent.name, pill(intent.state)),
    intent.reason && note(intent.state, intent.reason),
    facts(fields.filter(([, text]) => text)),
    h(
      "div.rates",
      rate("Planned", intent.granted, "pending"),
      rate("Measured", intent.measured, "low"),
      rate("Delivered", intent.delivered, intent.loss ? "full" : "low"),
    ),
    chart([{ label: "measured", tone: "low", history }], intent.granted),
    h(
      "div.buttons",
      editable && h("button", { "data-action": "edit" }, "Edit"),
      editable && h("button.danger", { "data-action": "remove" }, "Remove"),
      closeButton(),
    ),
    !editable && note("idle", "This intent comes from the config file; change it there."),
    error && h("p.note.failed", { role: "alert" }, error),
    intent.paths.map(pathDetails),
    eventList(journal, ({ kind, subject }) => kind === "intent" && subject === intent.name),
  ];
}

export function previewDetails(intent) {
  const changes = Object.entries(intent.changes ?? {});
  const rules = changes.reduce((sum, [, number]) => sum + number, 0);
  const verdict =
    { failed: "would fail", degraded: "would be degraded", pending: "would wait" }[intent.state] ?? "can be installed";
  return [
    note(intent.state, `Preview: this intent ${verdict}. ${intent.reason ?? ""}`),
    facts([
      ["planned rate", intent.granted === null ? "none" : formatRate(intent.granted)],
      ["changes", `${count(rules, "rule")} on ${count(changes.length, "switch", "switches")}`],
    ]),
    intent.paths.map(pathDetails),
  ];
}
