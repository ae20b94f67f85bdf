// The form that adds, previews and edits an intent. The controller does the checking; its errors go to their fields.

import { ApiError, exchange, intentRoute, refusal, request } from "../api.js";
import { byId, h, render } from "../dom.js";
import { dryRun, live } from "../live.js";
import { allPaths, ownFields } from "../model.js";
import { button, note } from "../panels/parts.js";
import { previewDetails } from "../panels/preview.js";
import { fieldText } from "../words.js";
import { Draft, namedSwitches } from "./draft.js";
import { Form } from "./form.js";

const PRECONDITION_FAILED = 412;

export class Editor extends Form {
  /** `onPaths` is called when `this.paths` changes, and `onInstalled` with the intent as it reads back. */
  constructor({ onPaths, onInstalled }) {
    super(byId("editor"));
    Object.assign(this, { onPaths, onInstalled });
    // By the intent's name, or "" for a new one. A draft stays until it is installed or cancelled.
    this.drafts = new Map();
    this.paths = [];
    this.revision = 0;
    this.element.addEventListener("input", ({ target }) => {
      this.draft.fromInput(target);
      this.isWarned = false;
      this.showAnswer(null);
    });
    this.element.addEventListener("change", ({ target }) => this.markUnknown([target]));
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      this.whileBusy(() => this.submit(event.submitter.value === "preview"));
    });
  }

  /** The keys of the drafts that have something to lose. */
  get unsaved() {
    return [...this.drafts].filter(([, draft]) => draft.changed.length).map(([key]) => key);
  }

  /** Fills the form for the intent `key`, or with "" for a new one. */
  async load(key) {
    for (const part of this.element.querySelectorAll("[data-for]")) {
      part.hidden = (part.dataset.for === "destination") !== live.network.by_destination;
    }
    if (!this.unsaved.includes(key)) {
      const { answer, tag } = key ? await exchange("GET", intentRoute(key)) : {};
      this.drafts.set(key, new Draft(this.inputs, answer, tag));
    }
    [this.key, this.draft] = [key, this.drafts.get(key)];
    this.element.querySelector("h2").textContent = key ? "Edit intent" : "New intent";
    this.element.elements.name.readOnly = Boolean(key);
    this.refill();
  }

  refill() {
    this.draft.toInputs();
    this.isWarned = false;
    this.showErrors(null);
    this.showAnswer(null);
    this.markUnknown(this.inputs);
  }

  focus() {
    this.shownInputs.find((input) => !input.readOnly).focus();
  }

  discard() {
    this.drafts.delete(this.key);
    this.revision += 1;
  }

  /** The controller takes the name of a switch that may connect later, so only the form can catch a slip in time. */
  markUnknown(inputs) {
    const known = new Set(live.network.switches.map(({ name }) => name));
    return inputs.filter((input) => {
      const unknown = "switches" in input.dataset ? namedSwitches(input).filter((name) => !known.has(name)) : [];
      if (!unknown.length) return false;
      this.unmark(input);
      this.mark(input, `No switch is called ${unknown.join(" or ")}.`);
      return true;
    });
  }

  async submit(previewOnly) {
    const { draft, key, revision } = this;
    const name = key || this.element.elements.name.value.trim();
    this.showErrors(null);
    const [unknown] = this.markUnknown(this.shownInputs);
    if (unknown && !previewOnly && !this.isWarned) {
      this.isWarned = true;
      unknown.focus();
      return this.showAnswer(
        note("degraded", "The form names a switch that is not known. Install again if it will connect later."),
      );
    }
    try {
      checkName(name);
      const headers = draft.tag ? { "If-Match": draft.tag } : { "If-None-Match": "*" };
      const intent = await (previewOnly ? dryRun : request)("PUT", intentRoute(name), { body: draft.body(), headers });
      if (!previewOnly) {
        this.drafts.delete(key);
        this.onInstalled(intent, draft === this.draft);
      } else if (revision === this.revision) {
        // Otherwise the user has typed on, or left, while the solver worked.
        this.showAnswer(previewDetails(intent, live.intents), allPaths(intent));
      }
    } catch (error) {
      if (draft === this.draft) await this.showRefusal(refusal(error), name);
    }
  }

  async showRefusal(error, name) {
    if (error.status !== PRECONDITION_FAILED) return this.showErrors(error);
    if (!this.key) return this.showErrors(nameError("An intent has this name already."));
    const current = await exchange("GET", intentRoute(name)).catch(refusal);
    if (current instanceof ApiError && current.status !== 404) return this.showErrors(current);
    this.current = current;
    this.showAnswer(conflictDetails(this.draft.base, current.answer));
    byId("preview").querySelector("button").focus();
  }

  /** After a conflict. The user's changes go on top of the current version, or of the removed one, or are dropped. */
  resolve(keepChanges) {
    const { answer = this.draft.base, tag = null } = this.current;
    if (keepChanges) this.draft.rebase(answer, tag);
    else this.drafts.set(this.key, (this.draft = new Draft(this.inputs, answer, tag)));
    this.refill();
    this.element.querySelector("button[value=install]").focus();
  }

  showAnswer(content, paths = []) {
    this.revision += 1;
    this.paths = paths;
    render(byId("preview"), content);
    byId("preview").scrollTop = 0;
    if (content) this.revealMistake(); // the answer has taken room from the fields
    this.onPaths();
  }
}

function conflictDetails(base, current) {
  if (!current) {
    const text = "Someone has removed this intent since you opened it. Nothing was saved.";
    return [
      note("failed", text),
      h("div.buttons", button("cancel", "Leave it removed"), button("keepMine", "Keep it as a new one")),
    ];
  }
  const text = (intent, field) => fieldText(field, intent[field]) || "not set";
  const fields = Object.keys(ownFields({ ...base, ...current }));
  const changed = fields.filter((field) => JSON.stringify(base[field]) !== JSON.stringify(current[field]));
  const news = changed.map((field) => `${field} is now ${text(current, field)}`).join("; ");
  return [
    note("failed", `Someone has changed this intent since you opened it: ${news}. Nothing was saved.`),
    h("div.buttons", button("keepMine", "Add my changes"), button("takeTheirs", "Drop my changes")),
  ];
}

const nameError = (message) => new ApiError(message, [{ field: "name", message }]);

/** Some names cannot be part of an address, so the controller would never see them. */
function checkName(name) {
  if (!name) throw nameError("Give the intent a name.");
  if (/^\.\.?$|\//.test(name)) throw nameError("A name cannot hold a slash, or be only dots.");
}
