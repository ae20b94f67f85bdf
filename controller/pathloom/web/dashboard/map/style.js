// How the map looks. The canvas knows no CSS, so it borrows the page's colours.

// Below this zoom, text of a readable size would cover the map, and is left out.
export const LEAST_READABLE_ZOOM = 0.4;
const LANE = 24;

/** How much larger text and lines are drawn at this `zoom`, so that they keep their size on the screen. 0 for no text. */
export function textScale(zoom) {
  // In steps, since each change restyles the whole map.
  return zoom < LEAST_READABLE_ZOOM ? 0 : Math.max(1, Math.ceil(10 / zoom) / 10);
}

export function stylesheet(scale) {
  const page = getComputedStyle(document.body);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const tone = (element) => colour(element.data("tone"));
  const size = (pixels) => pixels * (scale || 2);
  const diameter = Math.max(38, 30 * scale);
  const rules = {
    "node, edge": {
      "font-family": page.fontFamily,
      "font-size": size(11),
      "font-weight": 600,
      "overlay-opacity": 0,
      "text-background-color": colour("canvas"),
      "text-background-opacity": 1,
      "text-background-padding": size(1.5),
      "text-background-shape": "roundrectangle",
    },
    ...(scale && {
      node: { label: "data(label)" },
      "edge[labelAt]": { "source-label": "data(label)", "source-text-offset": "data(labelAt)" },
      // A header needs a long link. The side panel has them all.
      ...(scale < 1.4 && { ".hop[label]": { label: "data(label)" } }),
    }),
    "node[kind]": {
      width: diameter,
      height: diameter,
      "background-color": colour("panel"),
      color: colour("text"),
      "text-valign": "bottom",
      "text-margin-y": size(5),
      "pie-size": "100%",
      "pie-hole": "80%",
      "pie-1-background-color": tone,
      "pie-1-background-size": "data(fill)",
      "pie-2-background-color": colour("idle"),
      "pie-2-background-size": (node) => 100 - node.data("fill"),
    },
    "node[?short]": { "text-valign": "center", "text-margin-y": 0, "text-background-opacity": 0 },
    "node[?drained], node[?down]": { "pie-size": 0, "border-width": size(3), "border-color": tone, color: tone },
    "node[?drained]": { "border-style": "dotted" },
    "node[?down]": { "border-style": "dashed", "background-color": colour("idle") },
    edge: {
      "curve-style": "bezier",
      "control-point-step-size": size(24),
      width: (edge) => size(edge.data("width")),
      "line-color": tone,
      color: (edge) => colour(edge.data("ink") ?? edge.data("tone")),
      "target-arrow-color": tone,
    },
    "edge[band > 0]": {
      "underlay-color": colour("accent"),
      "underlay-opacity": 0.25,
      "underlay-padding": (edge) => size(edge.data("width") / 2 + edge.data("band")),
    },
    "edge[?drained]": { "line-style": "dashed", "line-dash-pattern": [size(2), size(3)] },
    "edge[?down]": { "line-style": "dashed", "line-dash-pattern": [size(7), size(6)] },
    ".hop": {
      "curve-style": "unbundled-bezier",
      "control-point-distances": (edge) => -size(LANE) * edge.data("lane"),
      "control-point-weights": 0.5,
      "target-arrow-shape": "triangle",
      "arrow-scale": 0.9,
      "z-index": 1,
      events: "no",
      "text-rotation": "autorotate",
    },
    ".hop[?backup]": { "line-style": "dashed" },
    "node.aside": { "text-opacity": 0.7, "pie-1-background-opacity": 0.6, "pie-2-background-opacity": 0.6 },
    "edge.aside[band > 0]": { "underlay-opacity": 0.1 },
    "edge.aside": { "line-opacity": 0.5, "source-label": "" },
    ".picked": { "overlay-color": colour("text"), "overlay-opacity": 0.16, "overlay-padding": size(8) },
    "node.picked": { "overlay-shape": "ellipse" },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
