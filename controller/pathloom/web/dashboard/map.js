// The network, drawn by Cytoscape.js: a ring per switch for its table, a line per link for its load, and paths on top.

import { Layout } from "./layout.js";
import { PATH_COLOURS, level, linkLevel, percent, tableFill } from "./model.js";

const MOST_ZOOM_ON_FIT = 1.35;
const LANE = 28;

const nodeId = (name) => `switch ${name}`;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** The canvas knows no CSS, so it borrows the page's colours. */
function stylesheet() {
  const page = getComputedStyle(document.body);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const tone = (element) => colour(element.data("tone"));
  const rules = {
    "node, edge": {
      "font-family": page.fontFamily,
      "min-zoomed-font-size": 6,
      "overlay-opacity": 0,
      "text-background-color": colour("canvas"),
      "text-background-opacity": 1,
      "text-background-padding": 2,
      "text-background-shape": "roundrectangle",
    },
    "node, .hop": { label: "data(label)" },
    "edge[labelAt]": { "source-label": "data(label)", "source-text-offset": "data(labelAt)" },
    node: {
      width: 38,
      height: 38,
      "background-color": colour("panel"),
      color: colour("text"),
      "font-size": 13,
      "font-weight": 600,
      "text-valign": "bottom",
      "text-margin-y": 6,
      "pie-size": "100%",
      "pie-hole": "76%",
      "pie-1-background-color": tone,
      "pie-1-background-size": "data(fill)",
      "pie-2-background-color": colour("idle"),
      "pie-2-background-size": (node) => 100 - node.data("fill"),
    },
    "node[?short]": { "text-valign": "center", "text-margin-y": 0, "text-background-opacity": 0, "font-size": 11 },
    "node[?down]": { "pie-size": 0, "border-width": 3, "border-style": "dotted", "border-color": colour("full") },
    edge: {
      "curve-style": "bezier",
      "control-point-step-size": 24,
      width: "data(width)",
      "line-color": tone,
      color: tone,
      "font-size": 11,
      "font-weight": 600,
      "target-arrow-color": tone,
    },
    "edge[?down]": {
      "line-style": "dashed",
      "line-dash-pattern": [4, 5],
      "underlay-color": tone,
      "underlay-opacity": 0.2,
      "underlay-padding": 9,
    },
    ".hop": {
      "curve-style": "unbundled-bezier",
      "control-point-distances": "data(bow)",
      "control-point-weights": 0.5,
      "target-arrow-shape": "triangle",
      "arrow-scale": 0.9,
      "z-index": 1,
      events: "no",
      "font-size": 10,
      "text-rotation": "autorotate",
      "min-zoomed-font-size": 10,
    },
    ".hop[?backup]": { "line-style": "dashed" },
    "node.aside": { "text-opacity": 0.6, "pie-1-background-opacity": 0.6, "pie-2-background-opacity": 0.6 },
    "edge.aside": { "line-opacity": 0.6, "source-label": "" },
    ".picked": { "underlay-color": colour("accent"), "underlay-opacity": 0.3, "underlay-padding": 7 },
    "node.picked": { "underlay-shape": "ellipse" },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}

export class NetworkMap {
  /** `onPick` gets {kind: "switch" or "link", key}, or null for the background. */
  constructor(container, onPick) {
    const options = { minZoom: 0.04, maxZoom: 3, boxSelectionEnabled: false, autounselectify: true };
    this.cy = cytoscape({ container, style: stylesheet(), ...options });
    this.layout = new Layout(this.cy);
    this.cy.on("tap", ({ target }) =>
      onPick(target === this.cy ? null : { kind: target.data("kind"), key: target.data("key") }),
    );
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.cy.style(stylesheet()));
    addEventListener("resize", () => {
      this.cy.resize();
      this.fit();
    });
  }

  /** Shows the network with `paths` on it. `picked` is as for `onPick`. */
  show(switches, links, paths, picked) {
    const onPath = new Set(paths.flatMap((path) => path.nodes));
    const classes = (kind, key, others) => ({ picked: picked?.kind === kind && picked.key === key, ...others });
    const nodes = switches.map((each) => ({
      data: switchData(each),
      classes: classes("switch", each.name, { aside: paths.length > 0 && !onPath.has(each.name) }),
    }));
    const edges = links.map((link) => ({
      data: linkData(link),
      classes: classes("link", link.id, { aside: paths.length > 0 && !link.down }),
    }));
    const hops = hopData(paths).map((data) => ({ data, classes: { hop: true } }));
    const ids = new Set(nodes.map(({ data }) => data.id));
    const drawable = ({ data }) => ids.has(data.source) && ids.has(data.target);
    const added = this.sync([...nodes, ...edges.filter(drawable), ...hops.filter(drawable)]);
    if (this.layout.place(added.not(".hop"))) this.fit();
  }

  /** Touches only what changed: restyling every element each second would make a large map stutter. */
  sync(wanted) {
    const added = this.cy.collection();
    const ids = new Set(wanted.map(({ data }) => data.id));
    this.cy.batch(() => {
      this.cy
        .elements()
        .filter((element) => !ids.has(element.id()))
        .remove();
      for (const { data, classes } of wanted) {
        let element = this.cy.getElementById(data.id);
        if (element.empty()) added.merge((element = this.cy.add({ data })));
        for (const [name, value] of Object.entries(data)) if (element.data(name) !== value) element.data(name, value);
        for (const [name, on] of Object.entries(classes)) element.toggleClass(name, on);
      }
    });
    return added;
  }

  fit(elements = this.cy.elements()) {
    this.cy.fit(elements, 40);
    if (this.cy.zoom() > MOST_ZOOM_ON_FIT) this.cy.zoom(MOST_ZOOM_ON_FIT).center(elements);
  }

  /** Brings the picked element or the paths into view, unless they can be read where they are. */
  reveal() {
    const shown = this.cy.elements(".picked, .hop");
    if (shown.empty()) return;
    const [box, view] = [shown.boundingBox(), this.cy.extent()];
    const inView = box.x1 >= view.x1 && box.x2 <= view.x2 && box.y1 >= view.y1 && box.y2 <= view.y2;
    if (!inView || this.cy.zoom() < 0.6) this.fit(shown.closedNeighborhood().union(shown.connectedNodes()));
  }

  arrange() {
    this.layout.arrange();
    this.fit();
  }
}

function switchData(each) {
  const fill = Math.min(1, tableFill(each));
  return {
    id: nodeId(each.name),
    kind: "switch",
    key: each.name,
    label: shortened(each.name, 18),
    short: each.name.length <= 4, // fits inside the ring
    down: !each.connected,
    fill: Math.ceil(100 * fill),
    tone: level(fill),
  };
}

function linkData(link) {
  const state = linkLevel(link);
  const busy = !link.down && link.used >= 0.005 && state !== "idle";
  return {
    id: `link ${link.id}`,
    kind: "link",
    key: link.id,
    source: nodeId(link.a),
    target: nodeId(link.b),
    down: link.down,
    tone: link.down ? "full" : state,
    label: link.down ? "down" : busy ? percent(link.used) : "",
    width: state === "idle" ? 2.5 : 3 + Math.round(8 * Math.min(1, link.used)) / 2,
  };
}

/** An arrow per hop, labelled with the header that packets carry there. Paths over one link fan out to their left. */
function hopData(paths) {
  const lanes = new Map();
  return paths.flatMap((path, number) =>
    path.nodes.slice(1).map((to, step) => {
      const from = path.nodes[step];
      const ends = JSON.stringify([from, to]);
      const lane = (lanes.get(ends) ?? 0) + 1;
      lanes.set(ends, lane);
      const header = path.headers[step] ?? "";
      return {
        id: `hop ${JSON.stringify([number, step, from, to])}`,
        source: nodeId(from),
        target: nodeId(to),
        label: header.length > 16 ? header.replace(/^\S+ /, "") : header, // a long one loses the word for its kind
        tone: `path-${number % PATH_COLOURS}`,
        backup: path.backup,
        width: path.backup ? 2 : 3,
        bow: -LANE * lane,
      };
    }),
  );
}
