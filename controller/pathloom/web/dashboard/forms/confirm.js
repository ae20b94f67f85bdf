// The dialog that shows what a removal, a drain or an undrain would do, and then does it.

import { drainRoute, exchange, intentRoute, refusal, request } from "../api.js";
import { ask, byId, h, render } from "../dom.js";
import { dryRun, live } from "../live.js";
import { drainOf } from "../model.js";
import { isInUse } from "../panels/drain.js";
import { affectedList } from "../panels/preview.js";
import { note } from "../panels/parts.js";

let turn = 0;

/** Resolves to the answer of the request, or to null if the user has backed out. */
async function confirmed({ title, verb, method, route, headers, describe }) {
  const [dialog, mine] = [byId("confirm"), ++turn];
  const show = (content) => mine === turn && render(byId("consequences"), content);
  dialog.querySelector("h2").textContent = title;
  dialog.querySelector("button[value=yes]").textContent = verb;
  show(note("pending", "Working out what would change…"));
  dryRun(method, route, { headers }).then(
    (answer) => show(describe(answer)),
    (error) => show(note("failed", `There is no preview: ${refusal(error).message}`)),
  );
  return (await ask(dialog)) === "yes" ? request(method, route, { headers }) : null;
}

function successorsText({ successors }) {
  const names = (some) =>
    some.map(({ intent, drops }, index) => [index > 0 && ", ", h("b", intent), drops && " (which drops it)"]);
  const [whole, partial] = [successors.filter((one) => one.whole), successors.filter((one) => !one.whole)];
  const rest = whole.length ? ["falls to the intent ", names(whole)] : "takes the default route";
  if (!partial.length) return ["Its traffic ", rest, "."];
  return ["Some of its traffic falls to ", names(partial), ". The rest ", rest, "."];
}

/** It is removed only as the user saw it: a change that someone makes meanwhile stops the removal. */
export async function removeIntent(name) {
  const { tag } = await exchange("GET", intentRoute(name));
  return confirmed({
    title: `Remove ${name}?`,
    verb: "Remove",
    method: "DELETE",
    route: intentRoute(name),
    headers: { "If-Match": tag },
    describe: (answer) => [h("p", successorsText(answer)), affectedList(answer.affected, live.intents)],
  });
}

const remainingNote = (drain) =>
  isInUse(drain)
    ? note("degraded", h("b", "It would stay in use:"), ` ${drain.reason}.`)
    : note("idle", `It would remain a fallback: ${drain.reason}.`);

/** `names` has one switch, or the two at the ends of a link. */
export function changeDrain(names) {
  const isDrain = !drainOf(live.network.drains, ...names);
  const verb = isDrain ? "Drain" : "Undrain";
  const effect = isDrain ? "Traffic moves off it, and stays off until you undrain it." : "Traffic may use it again.";
  return confirmed({
    title: `${verb} ${names.length > 1 ? `the links between ${names.join(" and ")}` : names[0]}?`,
    verb,
    method: isDrain ? "PUT" : "DELETE",
    route: drainRoute(names),
    describe: (answer) => [
      h("p", effect),
      isDrain && answer.reason && remainingNote(answer),
      affectedList(answer.affected, live.intents, "intent"),
    ],
  });
}
