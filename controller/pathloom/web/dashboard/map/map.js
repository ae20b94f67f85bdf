// Keeps Cytoscape.js's drawing up to date, and what matters in view.

import { spreadLabels } from "./labels.js";
import { Layout } from "./layout.js";
import { LEAST_READABLE_ZOOM, stylesheet, textScale } from "./style.js";

const MOST_ZOOM_ON_FIT = 1.35;
const MARGIN = 44;

export class NetworkMap {
  /** `onPick` gets {kind: "switch" or "link", key}, or null for the background. */
  constructor(container, onPick) {
    const options = { minZoom: 0.04, maxZoom: 3, boxSelectionEnabled: false, autounselectify: true };
    this.scale = 1;
    this.fitted = null; // the switches that were last fitted into view, until the user pans or zooms
    this.cy = cytoscape({ container, style: stylesheet(this.scale), ...options });
    this.layout = new Layout(this.cy);
    this.cy.on("tap", ({ target }) =>
      onPick(target === this.cy ? null : { kind: target.data("kind"), key: target.data("key") }),
    );
    this.cy.on("dragfree", "node", () => {
      this.layout.remember();
      this.placeLabels();
    });
    this.cy.on("zoom", () => textScale(this.cy.zoom()) === this.scale || this.restyle());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.restyle());
    this.cy.on("dragpan scrollzoom pinchzoom", () => (this.fitted = null));
    // A warning or a second line of the header also takes room from the map.
    new ResizeObserver(() => {
      this.cy.resize();
      if (this.fitted) this.fit(this.fitted.filter(":inside"));
    }).observe(container);
  }

  /** Touches only what changed: restyling every element each second would make a large map stutter. */
  show(wanted) {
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
    if (added.not(".hop").empty()) return;
    if (this.layout.place(added.not(".hop"))) this.fit();
    this.placeLabels();
  }

  restyle() {
    this.scale = textScale(this.cy.zoom());
    this.cy.style(stylesheet(this.scale));
    this.placeLabels();
  }

  placeLabels() {
    this.cy.batch(() => spreadLabels(this.cy.nodes(), this.layout.network.edges(), this.scale || 1));
  }

  /** By the switches' centres, since the size of all else depends on the zoom. */
  fit(nodes = this.cy.nodes()) {
    if (nodes.empty()) return;
    this.fitted = nodes;
    const [width, height] = [this.cy.width(), this.cy.height()];
    const [[left, right], [top, bottom]] = ["x", "y"].map((axis) => {
      const places = nodes.map((node) => node.position(axis));
      return [Math.min(...places), Math.max(...places)];
    });
    const tightest = Math.min((width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (bottom - top));
    const zoom = Math.max(this.cy.minZoom(), Math.min(MOST_ZOOM_ON_FIT, tightest));
    this.cy.viewport({
      zoom,
      pan: { x: (width - zoom * (left + right)) / 2, y: (height - zoom * (top + bottom)) / 2 },
    });
  }

  /** Brings the picked element or the paths into view, unless they can be read where they are. */
  reveal() {
    const shown = this.cy.elements(".picked, .hop");
    const [nodes, view] = [shown.nodes().union(shown.connectedNodes()), this.cy.extent()];
    const inView = ({ x, y }) => x >= view.x1 && x <= view.x2 && y >= view.y1 && y <= view.y2;
    if (this.cy.zoom() >= LEAST_READABLE_ZOOM && nodes.every((node) => inView(node.position()))) return;
    this.fit(nodes.union(shown.nodes().neighborhood("node")));
  }

  arrange() {
    this.layout.arrange();
    this.fit();
    this.placeLabels();
  }
}
