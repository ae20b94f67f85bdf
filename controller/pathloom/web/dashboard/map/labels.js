// Slides each link's label along its link, to where it covers no switch and no other label, and is crossed least.

const MOST_LINKS = 200;
// From the middle outwards.
const SHARES = Array.from({ length: 23 }, (_, step) => 0.5 + (step % 2 ? 1 : -1) * Math.ceil(step / 2) * 0.032);
const LABEL = { x: 36, y: 17 };
const SWITCH = { x: 38, y: 29 };
const CLEARANCE = 17;
const COVERING = 10; // is so many times worse than being crossed

function distance(spot, [from, to]) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const share = Math.max(0, Math.min(1, ((spot.x - from.x) * dx + (spot.y - from.y) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(from.x + share * dx - spot.x, from.y + share * dy - spot.y);
}

/** Sets each edge's `labelAt`, the distance of its label from the rim of its source. Text is drawn `scale` times larger. */
export function spreadLabels(nodes, edges, scale) {
  const place = (node) => ({ x: node.position("x") / scale, y: node.position("y") / scale });
  const taken = nodes.map((node) => ({ ...place(node), room: SWITCH }));
  const lines = edges.map((edge) => [place(edge.source()), place(edge.target())]);
  const sum = (items, value) => items.reduce((total, item) => total + Math.max(0, value(item)), 0);
  edges.forEach((edge, index) => {
    const [from, to] = lines[index];
    const at = (share) => ({ share, x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) });
    const harm = (spot) =>
      COVERING *
        sum(taken, ({ x, y, room }) => Math.min(room.x - Math.abs(x - spot.x), room.y - Math.abs(y - spot.y))) +
      sum(lines, (line) => (line === lines[index] ? 0 : CLEARANCE - distance(spot, line)));
    let spot = at(0.5);
    if (edges.length <= MOST_LINKS) {
      const spots = SHARES.map(at).map((each) => ({ ...each, harm: harm(each) }));
      spot = spots.reduce((best, each) => (each.harm < best.harm ? each : best));
      taken.push({ ...spot, room: LABEL });
    }
    const length = scale * Math.hypot(to.x - from.x, to.y - from.y);
    edge.data("labelAt", Math.max(0, spot.share * length - edge.source().width() / 2));
  });
}
