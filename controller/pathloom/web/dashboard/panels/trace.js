// The answer of a trace: what becomes of a packet, and the rules that it meets on each switch.

import { h } from "../dom.js";
import { count, formatDelay, listed, percent, spaced } from "../words.js";
import { facts, hopList, note, pickRow, spread } from "./parts.js";

const FATES = {
  delivered: "is delivered",
  dropped: "is dropped",
  controller: "goes to the controller",
  loop: "loops",
  "too-deep": "gets more labels than a switch can hold",
  "too-far": "crosses more patch ports than Open vSwitch follows",
};

const walks = (trace) => [trace, ...trace.others];

/** As the map takes them. */
export const tracedPaths = (trace) =>
  walks(trace).map(({ hops }) => ({ nodes: hops.map((hop) => hop.switch), headers: hops.map((hop) => hop.header) }));

function hopDetails(hop) {
  const rule = ({ table, stage, match, actions }) =>
    h("p", h("span.muted", `${table} ${stage}`), h("code", spaced(match)), h("code", `→ ${spaced(actions)}`));
  const leaves = [hop.middlebox ? `to ${hop.middlebox}` : hop.port !== null && `port ${hop.port}`, hop.header]
    .filter(Boolean)
    .join(" · ");
  return h(
    "details",
    h("summary", { title: count(hop.rules.length, "rule") }, h("b.clip", hop.switch), h("code", leaves)),
    hop.rules.map(rule),
  );
}

function walkDetails(walk, number, all) {
  const figures = [all.length > 1 && `${percent(walk.share)} of flows`, formatDelay(walk.delay)].filter(Boolean);
  return [
    h("h3.spread", h("span", all.length > 1 ? `Path ${number + 1}` : "Path"), h("span.unit", figures.join(" · "))),
    all.length > 1 &&
      walk.result !== "delivered" &&
      note("failed", `Here the packet ${FATES[walk.result] ?? walk.result}.`),
    hopList(number, false, walk.hops.map(hopDetails)),
  ];
}

export function traceDetails(trace) {
  const arrives = walks(trace).map(({ result }) => result === "delivered");
  const tone = arrives.every(Boolean) ? "installed" : arrives[0] ? "degraded" : "failed";
  const middleboxes = trace.hops.map((hop) => hop.middlebox).filter(Boolean);
  const proviso = middleboxes.length ? `, if it is forwarded by ${listed(middleboxes)}` : "";
  const where = arrives[0] ? proviso : ` at ${trace.hops.at(-1).switch}`;
  const route = trace.balanced
    ? "balancing"
    : trace.others.length
      ? "default routes, over equal paths"
      : "the default route";
  return [
    note(tone, h("b", `The packet ${FATES[trace.result] ?? trace.result}${where}.`), ` ${trace.reason}`),
    trace.warnings.map((warning) => note("degraded", warning)),
    trace.intent &&
      pickRow("intent", trace.intent, spread(h("b", trace.intent), trace.reply ? "takes it as a reply" : "takes it")),
    facts([
      ["steered by", !trace.intent && route],
      ["gateways", trace.gateways.join(", ")],
    ]),
    walks(trace).map(walkDetails),
    h("p.muted", "Click a switch of a path for the rules that the packet meets there."),
  ];
}
