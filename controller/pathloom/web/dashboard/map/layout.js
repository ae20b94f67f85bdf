// Where the switches sit. They move only when the network gains a switch or a link, never on a failure or a reload.

import { storage } from "../dom.js";
import { layeredPositions } from "./layers.js";

const STORAGE_KEY = "pathloom.layout.1";
const LINK_LENGTH = 110;
const MOST_STRETCH = 1.8;

export class Layout {
  constructor(cy) {
    this.cy = cy;
    // Positions of switches by element id. A link is listed with null, to say that the layout allowed for it.
    this.known = new Map(JSON.parse(storage("localStorage").getItem(STORAGE_KEY)));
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
    return added.nodes().nonempty();
  }

  arrange() {
    const nodes = this.cy.nodes();
    if (nodes.empty()) return;
    const layered = layeredPositions(nodes, this.network.edges());
    const found = layered ? nodes.map((node) => layered.get(node.id())) : this.byForces(nodes);
    const positions = stretched(found, this.cy.height() / this.cy.width());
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

/** Makes a flat drawing taller, towards the `aspect` of the map, so that a narrow window has room for its labels. */
function stretched(points, aspect) {
  const span = (axis) =>
    Math.max(...points.map((point) => point[axis])) - Math.min(...points.map((point) => point[axis]));
  const stretch = Math.min(MOST_STRETCH, Math.max(1, (0.85 * aspect * span("x")) / span("y") || 1));
  return points.map(({ x, y }) => ({ x, y: y * stretch }));
}
