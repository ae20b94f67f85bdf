// The answer of a dry run: what a change would do, to itself and to the other intents.

import { h } from "../dom.js";
import { allPaths } from "../model.js";
import { count, formatRate, listed } from "../words.js";
import { facts, note, pathDetails, someRows } from "./parts.js";

const MOST_AFFECTED = 30;
const VERDICTS = {
  failed: "would fail",
  degraded: "would be degraded",
  pending: "would wait",
  installed: "would be installed",
};
const WORST_FIRST = ["failed", "pending", "degraded", "installed"];

const routes = (intent, isBackup) => intent.paths.filter(({ backup }) => backup === isBackup);
const fingerprint = (paths) => JSON.stringify(paths.map(({ nodes, ports }) => JSON.stringify([nodes, ports])).sort());

/** The sections before and after a middlebox follow each other, and are no split. */
function routeText(paths) {
  const stops = [...new Set(paths.map((path) => path.to_middlebox))];
  const sections = stops.map((stop) => paths.filter((path) => path.to_middlebox === stop));
  return sections.map((some) => (some[1] ? count(some.length, "path") : some[0].nodes.join(" "))).join(" then ");
}

/** What would change for an intent that reads as `now`, and would then read as `next`. */
function effect(now, next) {
  if (!now || !next.paths.length) return VERDICTS[next.state];
  const [paths, backups] = [routes(next, false), routes(next, true)];
  const parts = [];
  if (next.state !== now.state) parts.push(VERDICTS[next.state]);
  if (next.granted && now.granted && formatRate(next.granted) !== formatRate(now.granted)) {
    parts.push(`would get ${formatRate(next.granted)} instead of ${formatRate(now.granted)}`);
  }
  if (now.paths.length && fingerprint(paths) !== fingerprint(routes(now, false))) {
    parts.push(`would move to ${routeText(paths)}`);
  }
  if (now.paths.length && fingerprint(backups) !== fingerprint(routes(now, true))) {
    parts.push(backups.length ? "would get another backup" : "would lose its backup");
  }
  return (
    listed(parts.map((part, index) => (index ? part.replace("would ", "") : part))) ||
    "would divide its traffic differently"
  );
}

/** Whether any of the `affected` intents would be worse off than it is in `intents`. */
export const harms = (affected = {}, intents) =>
  Object.entries(affected).some(([name, next]) => {
    const now = intents.get(name);
    const isWorse = WORST_FIRST.indexOf(next.state) < WORST_FIRST.indexOf(now?.state ?? "installed");
    return isWorse || (next.granted ?? 0) < 0.995 * (now?.granted ?? 0);
  });

/** `noun` is what the heading calls one of them. */
export function affectedList(affected = {}, intents, noun = "other intent") {
  const rank = ([, { state }]) => WORST_FIRST.indexOf(state);
  const entries = Object.entries(affected).sort((one, other) => rank(one) - rank(other));
  if (!entries.length) return h("p.muted.affected", `No ${noun} would change.`);
  const row = ([name, next]) =>
    h(
      "li",
      { class: next.state === "installed" ? "idle" : next.state },
      h("div", h("b", name), ` ${effect(intents.get(name), next)}`),
      next.reason && h("span.muted", next.reason),
    );
  return h(
    "div.affected",
    h("h3", `${count(entries.length, noun)} would change`),
    h("ol.events", someRows(entries, MOST_AFFECTED, row)),
  );
}

export function changesText(changes = {}) {
  const numbers = Object.values(changes);
  const rules = numbers.reduce((sum, number) => sum + number, 0);
  return `${count(rules, "rule")} on ${count(numbers.length, "switch", "switches")}`;
}

export function previewDetails(intent, intents) {
  const isHarmful = harms(intent.affected, intents);
  const tone = intent.state === "installed" && isHarmful ? "degraded" : intent.state;
  return [
    note(
      tone,
      h("b", `This intent ${VERDICTS[intent.state]}${isHarmful ? ", at a cost to others" : ""}.`),
      ` ${intent.reason}`,
    ),
    affectedList(intent.affected, intents),
    facts([
      ["planned rate", intent.granted !== null && formatRate(intent.granted)],
      ["changes", changesText(intent.changes)],
    ]),
    allPaths(intent).map(pathDetails),
  ];
}
