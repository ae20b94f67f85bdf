// What the map draws: a ring per switch for its table, a line per link for its load, and paths on top.

import { PATH_COLOURS, anyDrainOf, drainOf, level, linkLevel, tableFill } from "../model.js";
import { formatLoss, percent } from "../words.js";

const VISIBLE = 0.005; // of a link's capacity

const nodeId = (name) => `switch ${name}`;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** Cytoscape's `data` and `classes` for each element. `picked` is {kind, key}, or null. */
export function elements({ switches, links, drains }, paths, picked) {
  const onPath = new Set(paths.flatMap((path) => path.nodes));
  const element = (data, matters) => ({
    data,
    classes: { picked: picked?.kind === data.kind && picked.key === data.key, aside: paths.length > 0 && !matters },
  });
  const nodes = switches.map((each) => {
    const data = switchData(each, drainOf(drains, each.name));
    return element(data, onPath.has(each.name) || data.down || data.drained);
  });
  const edges = links.map((link) => {
    const drain = drainOf(drains, link.a, link.b);
    const data = linkData(link, drain, anyDrainOf(drains, link));
    return element(data, link.down || drain || link.loss > 0);
  });
  const hops = hopData(paths).map((data) => ({ data, classes: { hop: true } }));
  const ids = new Set(nodes.map(({ data }) => data.id));
  return [...nodes, ...[...edges, ...hops].filter(({ data }) => ids.has(data.source) && ids.has(data.target))];
}

function switchData(each, drain) {
  const fill = Math.min(1, tableFill(each));
  const state = each.connected ? drain?.state : each.gone ? "gone" : "away";
  return {
    id: nodeId(each.name),
    kind: "switch",
    key: each.name,
    label: shortened(each.name, 18) + (state ? ` ${state}` : ""),
    short: each.name.length <= 3 && !state, // fits inside the ring
    down: !each.connected,
    drained: Boolean(drain),
    fill: Math.ceil(100 * fill),
    tone: each.connected ? (drain ? "drained" : level(fill)) : "down",
  };
}

/** `drain` is the link's own, and `anyDrain` may also be that of one of its switches. */
function linkData(link, drain, anyDrain) {
  const state = linkLevel(link);
  const tone = anyDrain && state === "idle" ? "drained" : state;
  const [label, ink = tone] = linkLabel(link, drain);
  return {
    id: `link ${link.id}`,
    kind: "link",
    key: link.id,
    source: nodeId(link.a),
    target: nodeId(link.b),
    down: link.down,
    drained: Boolean(anyDrain),
    tone,
    label,
    ink,
    width: ["idle", "down"].includes(state) ? 2 : 2.5 + Math.round(6 * Math.min(1, link.used)) / 2,
    band: link.booked >= VISIBLE ? 1.5 + Math.round(4 * Math.min(1, link.booked)) : 0,
  };
}

/** The one thing most worth saying, and its colour if that is not the link's. */
function linkLabel(link, drain) {
  if (link.down) return ["× down"];
  if (drain) return [drain.state, "drained"];
  if (link.loss > 0) return [formatLoss(link.loss)];
  if (linkLevel(link) !== "idle" && link.used >= VISIBLE) return [percent(link.used)];
  return link.booked >= VISIBLE ? [`[${percent(link.booked)}]`, "accent"] : [""];
}

/** An arrow per hop, labelled with the header that packets carry there. Paths over one link fan out to their left. */
function hopData(paths) {
  const lanes = new Map();
  return paths.flatMap((path, number) =>
    path.nodes.slice(1).flatMap((to, step) => {
      const from = path.nodes[step];
      const ends = JSON.stringify([from, to]);
      const lane = (lanes.get(ends) ?? 0) + 1;
      lanes.set(ends, lane);
      const header = path.headers[step] ?? "";
      if (from === to) return [];
      return {
        id: `hop ${JSON.stringify([number, step, from, to])}`,
        source: nodeId(from),
        target: nodeId(to),
        label: header.length > 16 ? header.replace(/^\S+ /, "") : header, // a long one loses the word for its kind
        tone: `path-${number % PATH_COLOURS}`,
        backup: Boolean(path.backup),
        width: path.backup ? 2 : 2.5,
        lane,
      };
    }),
  );
}
