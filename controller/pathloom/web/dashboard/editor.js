// The form that adds, previews and edits an intent. The controller does the checking; its errors go to their fields.

import { ApiError, intentRoute, request } from "./api.js";
import { byId, h, render } from "./dom.js";
import { previewDetails } from "./panels.js";

export class Editor {
  /** `onPreview` is called when `this.paths` changes, and `onInstalled` with the intent as it reads back. */
  constructor({ isTaken, onPreview, onInstalled }) {
    this.form = byId("editor");
    this.inputs = [...this.form.querySelectorAll("[name]")];
    this.isTaken = isTaken;
    this.onPreview = onPreview;
    this.onInstalled = onInstalled;
    this.paths = [];
    this.revision = 0;
    this.form.addEventListener("input", ({ target }) => {
      this.clearError(target);
      this.showPreview(null);
    });
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.submit(event.submitter.value === "preview");
    });
  }

  get isOpen() {
    return !this.form.hidden;
  }

  /** With no `intent`, the form is empty. */
  open(byDestination, intent) {
    this.original = intent;
    this.form.querySelector("h2").textContent = intent ? "Edit intent" : "New intent";
    for (const label of this.form.querySelectorAll("[data-for]")) {
      label.hidden = (label.dataset.for === "destination") !== byDestination;
    }
    for (const input of this.inputs) {
      const value = input.name.split(".").reduce((holder, field) => holder?.[field], intent);
      if (input.type === "checkbox") input.checked = Boolean(value);
      else input.value = Array.isArray(value) ? value.join(", ") : (value ?? "");
      if (input.name === "rate") input.value = input.value.replace(/000000$/, "M");
    }
    this.form.elements.name.readOnly = Boolean(intent);
    this.form.hidden = false;
    this.showErrors(null);
    this.showPreview(null);
    this.form.elements.name.focus();
  }

  close() {
    this.form.hidden = true;
    this.paths = [];
    this.revision += 1;
  }

  body() {
    const body = {};
    for (const input of this.inputs.filter((each) => each.name !== "name" && !each.closest("label").hidden)) {
      const [field, part] = input.name.split(".");
      const value = valueOf(input);
      if (value !== undefined) body[field] = part ? { ...body[field], [part]: value } : value;
    }
    return body;
  }

  async submit(previewOnly) {
    const name = this.original?.name ?? this.form.elements.name.value.trim();
    const revision = this.revision;
    const buttons = this.form.querySelectorAll(".buttons button");
    this.showErrors(null);
    buttons.forEach((button) => (button.disabled = true));
    byId("working").hidden = false;
    try {
      if (!this.original) checkNewName(name, this.isTaken);
      const intent = await request("PUT", intentRoute(name) + (previewOnly ? "?dry_run=true" : ""), this.body());
      // The user may have typed on, or left, while the solver worked.
      if (revision !== this.revision) return;
      if (previewOnly) this.showPreview(intent);
      else this.onInstalled(intent);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.showErrors(error);
    } finally {
      byId("working").hidden = true;
      buttons.forEach((button) => (button.disabled = false));
    }
  }

  showPreview(intent) {
    this.revision += 1;
    this.paths = intent?.paths ?? [];
    render(byId("preview"), intent && previewDetails(intent));
    this.onPreview();
  }

  clearError(input) {
    input.removeAttribute("aria-invalid");
    input.parentElement.querySelectorAll(".error").forEach((message) => message.remove());
  }

  showErrors(error) {
    this.inputs.forEach((input) => this.clearError(input));
    const unplaced = error && !error.fields.length ? [error.message] : [];
    for (const { field, message } of error?.fields ?? []) {
      // "via.1" belongs to the input "via", and "match" to "match.protocol".
      const input = this.inputs.find(({ name }) => `${field}.`.startsWith(`${name}.`) || name.startsWith(`${field}.`));
      if (input && !input.closest("label").hidden) {
        input.setAttribute("aria-invalid", "true");
        input.after(h("span.error", { role: "alert" }, message));
      } else unplaced.push(field ? `${field}: ${message}` : message);
    }
    byId("form-error").textContent = unplaced.join("; ");
    this.form.querySelector("[aria-invalid]")?.focus();
  }
}

/** An empty input gives undefined. */
function valueOf(input) {
  if (input.type === "checkbox") return input.checked || undefined;
  const text = input.value.trim();
  if (!text) return undefined;
  if ("list" in input.dataset) return text.split(/[\s,]+/).filter(Boolean);
  return "number" in input.dataset && /^\d+$/.test(text) ? Number(text) : text;
}

/** A PUT replaces without asking, and some names cannot be part of an address. */
function checkNewName(name, isTaken) {
  const refuse = (message) => {
    throw new ApiError(message, [{ field: "name", message }]);
  };
  if (!name) refuse("Give the intent a name.");
  if (/^\.\.?$|\//.test(name)) refuse("A name cannot hold a slash, or be only dots.");
  if (isTaken(name)) refuse("An intent has this name already.");
}
