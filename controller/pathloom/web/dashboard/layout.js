// Where the switches sit. They move only when the network gains a switch or a link, never on a failure or a reload.

import { storage } from "./dom.js";
import { spreadLabels } from "./labels.js";
import { layeredPositions } from "./layers.js";

const STORAGE_KEY = "pathloom.layout.1";
const LINK_LENGTH = 110;

export class Layout {
  constructor(cy) {
    this.cy = cy;
    // Positions of switches by element id. A link is listed with null, to say that the layout allowed for it.
    this.known = new Map(JSON.parse(storage("localStorage").getItem(STORAGE_KEY)));
    cy.on("dragfree", "node", () => this.remember());
  }

  get network() {
    return this.cy.elements().not(".hop");
  }

  /** Places elements that have just been added. Returns whether any switch moved. */
  place(added) {
    if (added.some((element) => !this.known.has(element.id()))) {
      this.arrange();
      return true;
    }
    added.nodes().positions((node) => this.known.get(node.id()));
    if (added.nonempty()) spreadLabels(this.cy.nodes(), this.network.edges());
    return added.nodes().nonempty();
  }

  arrange() {
    const nodes = this.cy.nodes();
    if (nodes.empty()) return;
    const layered = layeredPositions(nodes, this.network.edges());
    const positions = layered ? nodes.map((node) => layered.get(node.id())) : this.byForces(nodes);
    nodes.positions((_, index) => positions[index]);
    this.remember();
  }

  byForces(nodes) {
    // The layout starts at random. Small networks can afford several tries, and the evenest links look best.
    const tries = Array.from({ length: Math.max(1, Math.min(8, Math.floor(200 / nodes.length))) }, () => {
      const options = {
        quality: "proof",
        animate: false,
        fit: false,
        idealEdgeLength: LINK_LENGTH,
        nodeRepulsion: 2e4,
      };
      this.network.layout({ name: "fcose", ...options }).run();
      return { positions: nodes.map((node) => ({ ...node.position() })), strain: this.strain() };
    });
    const best = tries.reduce((one, other) => (other.strain < one.strain ? other : one));
    return laidFlat(best.positions);
  }

  strain() {
    return this.network.edges().reduce((sum, edge) => {
      const [from, to] = [edge.source().position(), edge.target().position()];
      return sum + (from.x - to.x) ** 2 + (from.y - to.y) ** 2;
    }, 0);
  }

  remember() {
    spreadLabels(this.cy.nodes(), this.network.edges());
    this.known = new Map(this.network.map((each) => [each.id(), each.isNode() ? { ...each.position() } : null]));
    storage("localStorage").setItem(STORAGE_KEY, JSON.stringify([...this.known]));
  }
}

/** Turns the drawing so that its long axis lies across the screen. */
function laidFlat(points) {
  const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const angle =
    Math.atan2(
      2 * mean(({ x, y }) => (x - cx) * (y - cy)),
      mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}
