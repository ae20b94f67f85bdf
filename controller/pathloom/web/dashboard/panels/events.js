// The controller's events, the latest first.

import { h } from "../dom.js";
import { ago } from "../words.js";

const MOST_EVENTS = 40;

function tone({ kind, what }) {
  if (kind === "balance") return "pending";
  if (/^(fell|left)|is failed$/.test(what)) return "failed";
  if (/^lost|is degraded$/.test(what)) return "degraded";
  return kind === "drain" ? "drained" : "idle";
}

export function eventList({ now, events }, wanted = () => true) {
  const row = (event) =>
    h(
      "li",
      { class: tone(event) },
      h("span.spread", h("span", h("b", event.subject), ` ${event.what}`), h("span.muted", ago(now - event.time))),
      event.cause && h("span.muted", event.cause),
    );
  const shown = events.filter(wanted).slice(0, MOST_EVENTS);
  return shown.length > 0 && [h("h3", "Events"), h("ol.events", shown.map(row))];
}
