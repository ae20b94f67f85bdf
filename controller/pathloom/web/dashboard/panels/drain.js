// What the panels say about switches and links that are taken out of service.

import { h } from "../dom.js";
import { button, note, spread } from "./parts.js";

/** Whether pulling it would cut traffic. Backups and bypasses that still cross it are idle. */
export const isInUse = ({ remaining }) => ["hosts", "intents", "cut_off"].some((kind) => remaining?.[kind].length);

export const drainTitle = (drain) => `${drain.switches.join(" – ")} ${drain.state}${isInUse(drain) ? ", in use" : ""}`;

/** For the switch, or the links between the two switches, that `names` has. */
export function drainButton(drain, names) {
  if (drain?.origin === "config") return h("span.muted", "set in the config file");
  const element = button("drain", drain ? "Undrain" : "Drain");
  element.dataset.key = JSON.stringify(names);
  return element;
}

export function drainNote(drain) {
  if (!drain) return false;
  if (drain.state === "draining") return note("drained", h("b", "It is draining; do not pull it yet."));
  if (isInUse(drain)) return note("degraded", h("b", "It is drained, but still in use:"), ` ${drain.reason}.`);
  return note(
    "drained",
    h("b", "It is drained, and can be pulled."),
    drain.reason && ` It remains a fallback: ${drain.reason}.`,
  );
}

/** All of them, since one whose switch has been pulled may have no place on the map. */
export const drainList = (drains) =>
  drains.length > 0 && [
    h("h3", "Out of service"),
    drains.map((drain) =>
      h("div.row", { "data-key": drain.name }, spread(drainTitle(drain), drainButton(drain, drain.switches))),
    ),
  ];
