// What the forms share: waiting for the controller, and showing each mistake at its field.

import { h } from "../dom.js";

export class Form {
  constructor(element) {
    this.element = element;
    this.inputs = [...element.querySelectorAll("[name]")];
    element.addEventListener("input", ({ target }) => this.unmark(target));
  }

  get shownInputs() {
    return this.inputs.filter((input) => !input.closest("[data-for][hidden]"));
  }

  /** Runs one request at a time. The buttons stay enabled, since a disabled one would lose the focus. */
  async whileBusy(work) {
    if (this.element.ariaBusy) return;
    this.element.ariaBusy = "true";
    try {
      await work();
    } finally {
      this.element.ariaBusy = null;
    }
  }

  /** "via.1" belongs to the input "via", "match" to "match.protocol", and a trace's "dst_port" to "match.dst_port". */
  inputFor(field) {
    return this.shownInputs.find(({ name }) => `${field}.`.startsWith(`${name}.`) || name.split(".").includes(field));
  }

  mark(input, message) {
    input.setAttribute("aria-invalid", "true");
    input.parentElement.append(h("span.error", { role: "alert" }, message));
  }

  unmark(input) {
    input.removeAttribute("aria-invalid");
    input.parentElement.querySelectorAll(".error").forEach((message) => message.remove());
  }

  /** Shows an ApiError in the place of the last one. With null, it only clears. */
  showErrors(error) {
    this.inputs.forEach((input) => this.unmark(input));
    const unplaced = error && !error.fields.length ? [error.message] : [];
    for (const { field, message } of error?.fields ?? []) {
      const [input, path] = [this.inputFor(field), /^split\.(\d+)/.exec(field)];
      if (input) this.mark(input, path ? `Path ${Number(path[1]) + 1}: ${message}` : message);
      else unplaced.push(field ? `${field}: ${message}` : message);
    }
    this.element.querySelector(".form-error").textContent = unplaced.join("; ");
    this.revealMistake()?.focus();
  }

  /** Scrolls to the first marked input and its message, and gives that input. */
  revealMistake() {
    const first = this.element.querySelector("[aria-invalid]");
    first?.parentElement.scrollIntoView({ block: "nearest" });
    return first;
  }
}
