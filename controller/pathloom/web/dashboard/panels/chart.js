// A rate over the last minutes, as a small SVG.

import { h, svg } from "../dom.js";
import { formatRate } from "../words.js";

const [WIDTH, HEIGHT] = [298, 84];
const HEADROOM = 1.1;

/** Each of `series` has a `label`, a `tone` and the API's `history`. `limit` is drawn as a dashed line. */
export function chart(series, limit) {
  if (!series.every(({ history }) => history?.times.length > 1)) return h("p.muted", "Measuring…");
  const { now, seconds, times } = series[0].history;
  // Whole minutes, and no more of them than there are readings for.
  const span = Math.min(seconds, 60 * Math.ceil((now - times[0]) / 60));
  const peak = Math.max(...series.flatMap(({ history }) => history.rates));
  // A limit far above the traffic would flatten it.
  const shownLimit = limit && limit < 4 * peak ? limit : 0;
  const top = HEADROOM * Math.max(peak, shownLimit, 1);
  const x = (time) => (WIDTH * (1 - (now - time) / span)).toFixed(1);
  const y = (rate) => (HEIGHT * (1 - rate / top)).toFixed(1);

  const line = ({ history, tone }) => {
    const points = history.times.map((time, index) => `${x(time)},${y(history.rates[index])}`).join(" ");
    const floor = `${x(history.times.at(-1))},${HEIGHT} ${x(history.times[0])},${HEIGHT}`;
    const look = { style: `--tone: var(--${tone})` };
    return svg("g", look, svg("polygon", { points: `${points} ${floor}` }), svg("polyline", { points }));
  };
  const key = ({ label, tone }) => h("span", { class: "key", style: `--tone: var(--${tone})` }, label);
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `Peak ${formatRate(peak)}` };
  return h(
    "div.chart",
    h("div.spread.muted", h("span.clip", series.map(key)), h("span", `peak ${formatRate(peak)}`)),
    svg(
      "svg",
      frame,
      shownLimit > 0 && svg("line", { x1: 0, x2: WIDTH, y1: y(shownLimit), y2: y(shownLimit) }),
      series.map(line),
    ),
    h("div.spread.muted", h("span", `${span / 60} min ago`), h("span", "now")),
  );
}
