// What the user has chosen to see, and the page drawn from that and from what the controller has said.

import { byId, h, render } from "./dom.js";
import { live, lookUp, readDetails } from "./live.js";
import { elements } from "./map/elements.js";
import { NetworkMap } from "./map/map.js";
import { allPaths } from "./model.js";
import * as header from "./panels/header.js";
import { hostDetails } from "./panels/host.js";
import { intentDetails } from "./panels/intent.js";
import { linkDetails } from "./panels/link.js";
import { listRows } from "./panels/lists.js";
import { overview } from "./panels/overview.js";
import { note } from "./panels/parts.js";
import { switchDetails } from "./panels/switch.js";
import { byName } from "./words.js";

const DETAILS = { intent: intentDetails, switch: switchDetails, link: linkDetails, host: hostDetails };

export class View {
  /** `unsaved` gives the keys of the drafts to which the user may want to go back. */
  constructor(unsaved) {
    this.map = new NetworkMap(byId("map"), (choice) => (choice || !this.form) && this.pick(choice));
    this.list = "intents";
    this.picked = null; // {kind, key}, with what `readDetails` has found for it
    this.form = null; // the one that stands in the place of the details
    this.unsaved = unsaved;
    this.error = ""; // of the user's last action
  }

  pick(choice) {
    [this.picked, this.form, this.error] = [choice, null, ""];
    this.drawAndReveal();
    document.querySelector("aside").scrollTop = 0;
    this.refreshDetails();
  }

  open(form) {
    this.form = form;
    this.drawAndReveal();
    form.focus();
  }

  async refreshDetails() {
    const picked = this.picked;
    if (!picked || document.hidden) return;
    Object.assign(picked, await readDetails(picked));
    this.draw();
  }

  drawAndReveal() {
    this.draw();
    this.map.reveal();
  }

  draw() {
    const focused = document.activeElement;
    const found = lookUp(this.picked);
    document.body.classList.toggle("stale", live.failures.size > 0);
    render(byId("status"), header.status(live));
    render(byId("warnings"), header.warnings(live));
    render(byId("totals"), live.network.app && [header.totals(live), header.alerts(live)]);
    for (const tab of byId("tabs").children) tab.setAttribute("aria-pressed", tab.dataset.kind === this.list);
    render(byId("list"), listRows(live, this.list, byId("filter").value, this.picked?.key));
    this.drawSide(found);
    drawSuggestions(live.network);
    const paths = this.form?.paths ?? (found?.paths ? allPaths(found) : []);
    const marked = found && this.picked.kind === "host" ? { kind: "switch", key: found.switch } : this.picked;
    this.map.show(elements(live.network, paths, this.form ? null : marked));
    if (!focused.isConnected || focused.closest("[hidden]")) this.focusDetails();
  }

  drawSide(found) {
    for (const form of document.querySelectorAll("aside > form")) form.hidden = form !== this.form?.element;
    const resume = (key) =>
      h(
        "button.note.pending",
        { "data-action": "resume", "data-key": key },
        `Back to your unsaved ${key ? `edit of ${key}` : "new intent"}`,
      );
    render(byId("notices"), this.error && note("failed", this.error), !this.form && this.unsaved().map(resume));
    byId("details").hidden = Boolean(this.form);
    render(byId("details"), found ? DETAILS[this.picked.kind](found, live, this.picked) : overview(live));
  }

  focusDetails() {
    (this.form?.element ?? byId("details")).querySelector("h2").focus({ preventScroll: true });
  }
}

let suggestedFor = "";

/** Only when they change, since a browser closes a list of suggestions that is touched. */
function drawSuggestions({ switches, hosts, routes }) {
  const [names, addresses] = [switches.map(({ name }) => name), hosts.flatMap((host) => host.addresses)];
  const prefixes = routes.map(({ prefix }) => prefix);
  const all = JSON.stringify([names, addresses, prefixes]);
  if (all === suggestedFor) return;
  suggestedFor = all;
  const options = (values) => values.toSorted(byName).map((value) => h("option", { value }));
  render(byId("places"), options(names), options(addresses));
  render(byId("addresses"), options([...addresses, ...prefixes]));
}
