// The form that follows a packet through the switches' tables.

import { refusal, request } from "../api.js";
import { byId, render } from "../dom.js";
import { fieldOf } from "../model.js";
import { traceDetails, tracedPaths } from "../panels/trace.js";
import { Form } from "./form.js";

export class Tracer extends Form {
  /** `onPaths` is called when `this.paths` changes. */
  constructor({ onPaths }) {
    super(byId("tracer"));
    this.onPaths = onPaths;
    this.paths = [];
    this.element.addEventListener("input", () => this.show(null));
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      this.whileBusy(() => this.submit());
    });
  }

  get query() {
    const given = this.inputs.map(({ name, value }) => [name.replace("match.", ""), value.trim()]);
    return String(new URLSearchParams(given.filter(([, value]) => value)));
  }

  /** Fills the form with a packet that `flow` matches, and traces it if both ends are known. An intent is a flow. */
  load(flow) {
    if (flow) {
      for (const input of this.inputs) {
        const value = fieldOf(flow, input.name) ?? "";
        input.value = input.name.endsWith("_port") ? String(value).split("-")[0] : value;
      }
    }
    this.showErrors(null);
    this.show(null);
    if (this.element.elements.from.value && this.element.elements.to.value) this.element.requestSubmit();
  }

  focus() {
    const { from, to } = this.element.elements;
    ([from, to].find(({ value }) => !value) ?? this.element.querySelector(".primary")).focus();
  }

  async submit() {
    const query = this.query;
    this.showErrors(null);
    try {
      const trace = await request("GET", `v1/trace?${query}`);
      if (query === this.query) this.show(trace);
    } catch (error) {
      this.show(null);
      this.showErrors(refusal(error));
    }
  }

  show(trace) {
    this.paths = trace ? tracedPaths(trace) : [];
    render(byId("trace"), trace && traceDetails(trace));
    this.onPaths();
  }
}
