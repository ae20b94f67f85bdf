// The small elements that all panels are built from.

import { h } from "../dom.js";
import { PATH_COLOURS, hostName, level, linkLevel, tableFill } from "../model.js";
import { count, formatLoss, formatRate, percent } from "../words.js";

export const pill = (tone, text = tone) => h("span", { class: `pill ${tone}` }, text);
export const note = (tone, ...content) => h("p", { class: `note ${tone}` }, content);
export const spread = (left, right) => h("span.spread", h("span.clip", left), h("span.muted", right));
export const bar = (fraction, tone) =>
  h("span", { class: `bar ${tone}` }, h("i", { style: `width: ${percent(Math.min(1, fraction))}` }));

/** Pairs whose value is empty are left out. */
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter(([, value]) => value || value === 0).map(([term, value]) => [h("dt", term), h("dd", value)]),
  );

/** The title takes the focus when the button that had it goes. */
export const heading = (title, ...beside) => h("div.heading", h("h2", { tabindex: -1 }, title), beside);
export const button = (action, text, look = "") =>
  h("button", { type: "button", class: look, "data-action": action }, text);
export const closeButton = () => button("close", "Close");
export const pickRow = (kind, key, ...content) =>
  h("button.row", { "data-action": "pick", "data-kind": kind, "data-key": key }, content);

/** The first `most` items as rows, and a line that counts the rest. */
export function someRows(items, most, row, advice = "") {
  const hidden = items.length - most;
  return [items.slice(0, most).map(row), hidden > 0 && h("p.muted", `${hidden.toLocaleString("en")} more${advice}.`)];
}

export const ends = (intent) =>
  `${intent.from ?? intent.ingresses?.join(", ")} ${intent.both_ways ? "⇄" : "→"} ${intent.to}`;

export const intentRow = (intent) =>
  pickRow(
    "intent",
    intent.name,
    h("span.spread", h("b.clip", intent.name), pill(intent.state)),
    h(
      "span.spread.muted",
      h("span.clip", ends(intent)),
      h("span", intent.measured > 0 && formatRate(intent.measured).replace(/ (\w)bit\/s/, "$1")),
    ),
  );

export const hostRow = (host) => pickRow("host", host.mac, spread(hostName(host), `${host.switch}:${host.port}`));

export const loadText = (load, loss) => formatRate(load) + (loss > 0 ? `, ${formatLoss(loss)}` : "");

export const linkRow = (link) =>
  pickRow(
    "link",
    link.id,
    spread(`${link.a} – ${link.b}`, link.down ? pill("down") : loadText(link.load, link.loss)),
    !link.down && bar(link.used, linkLevel(link)),
  );

export const reservedRow = (link) =>
  pickRow(
    "link",
    link.id,
    spread(`${link.a} – ${link.b}`, `${percent(link.booked)} reserved`),
    bar(link.booked, "pending"),
  );

export function tableGauge(each, label) {
  const rules = each.table_size ? `${each.rules} of ${each.table_size} rules` : count(each.rules, "rule");
  return [spread(label, rules), each.fill !== null && bar(tableFill(each), level(tableFill(each)))];
}

/** A path from top to bottom, in the colour that the map gives the path of this `number`. */
export function hopList(number, isBackup, hops) {
  const look = { class: isBackup ? "hops backup" : "hops", style: `--tone: var(--path-${number % PATH_COLOURS})` };
  return h(
    "ol",
    look,
    hops.map((hop) => h("li", hop)),
  );
}

/** A chain of middleboxes has a section from each stop to the next, and each section has paths of its own. */
function pathTitle(path, paths) {
  const section = ({ reply, backup, from_middlebox: from, to_middlebox: to }) =>
    [backup ? "backup" : "path", reply && "back", from && `from ${from}`, to && `to ${to}`].filter(Boolean);
  const [kind, ...where] = section(path);
  const alike = paths.filter((each) => section(each).join() === section(path).join());
  return [kind, ...(alike.length > 1 ? [alike.indexOf(path) + 1] : []), ...where].join(" ");
}

export function pathDetails(path, number, paths) {
  const split = !path.backup && path.share > 0 && path.share < 1;
  const figures = [split && percent(path.share), !path.backup && path.rate && formatRate(path.rate)].filter(Boolean);
  return [
    h("h3.spread", h("span", pathTitle(path, paths)), h("span.unit", figures.join(" · "))),
    hopList(
      number,
      path.backup,
      path.nodes.map((name, step) => [h("b.clip", name), h("code", path.headers[step])]),
    ),
  ];
}
