// Positions for a network that is built in layers, such as a fat tree or leaves and spines.

import { byName } from "../words.js";

const FEWEST_SWITCHES = 6;
const [COLUMN, LEAST_ROW] = [96, 170];

/** By node id, or null for a network of another kind. The switches with the fewest neighbours go at the bottom. */
export function layeredPositions(nodes, edges) {
  const ids = nodes.map((node) => node.id()).sort(byName);
  const around = new Map(ids.map((id) => [id, new Set()]));
  edges.forEach((edge) => {
    around.get(edge.data("source")).add(edge.data("target"));
    around.get(edge.data("target")).add(edge.data("source"));
  });
  const layers = ids.length >= FEWEST_SWITCHES && layersOf(ids, around);
  if (!layers) return null;

  const width = COLUMN * Math.max(...layers.map((layer) => layer.length));
  // Links reach farther across with each layer, and need more height to stay apart.
  const depth = (height) => Math.max(LEAST_ROW, width / (2 * layers.length)) * height * (1 + 0.6 * (height - 1));
  const positions = new Map();
  const middle = (id) => {
    const below = [...around.get(id)].filter((other) => positions.has(other));
    return Math.round(below.reduce((sum, other) => sum + positions.get(other).x, 0) / below.length);
  };
  // The switches under one neighbour form a pod, and stand together.
  const pod = (id) => [...around.get(id)].sort(byName)[0];
  layers.forEach((layer, height) => {
    const order = height ? (one, other) => middle(one) - middle(other) : (one, other) => byName(pod(one), pod(other));
    layer.toSorted(order).forEach((id, place) => {
      positions.set(id, { x: (width * (place + 0.5)) / layer.length, y: -depth(height) });
    });
  });
  return positions;
}

/** Every link must join two layers that follow each other, and no layer is wider than the one under it. */
function layersOf(ids, around) {
  const fewest = Math.min(...ids.map((id) => around.get(id).size));
  const layers = [];
  const seen = new Set();
  for (let layer = ids.filter((id) => around.get(id).size === fewest); layer.length;) {
    const reached = new Set(layer.flatMap((id) => [...around.get(id)]));
    if (layer.some((id) => reached.has(id)) || layer.length > (layers.at(-1) ?? layer).length) return null;
    layers.push(layer);
    layer.forEach((id) => seen.add(id));
    layer = ids.filter((id) => reached.has(id) && !seen.has(id));
  }
  return seen.size === ids.length && layers.length > 1 && layers.length <= 5 ? layers : null;
}
