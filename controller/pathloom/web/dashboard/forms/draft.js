// An intent while it is being written: the version that it starts from, and the text of each input.

import { fieldOf, ownFields } from "../model.js";
import { exactRate, splitLine } from "../words.js";

const words = (text) => text.split(/[\s,]+/).filter(Boolean);

export class Draft {
  /** `base` is the intent as it was read, and `tag` its ETag. A new intent has neither. */
  constructor(inputs, base = null, tag = null) {
    this.inputs = inputs;
    this.texts = this.original = new Map();
    this.rebase(base, tag);
  }

  get changed() {
    return this.inputs.filter(({ name }) => this.texts.get(name) !== this.original.get(name));
  }

  /** Carries the user's changes over to another version of the intent. */
  rebase(base, tag) {
    const changes = this.changed.map(({ name }) => [name, this.texts.get(name)]);
    Object.assign(this, { base, tag });
    this.original = new Map(this.inputs.map((input) => [input.name, textOf(input, base)]));
    this.texts = new Map([...this.original, ...changes]);
  }

  toInputs() {
    for (const input of this.inputs)
      input[input.type === "checkbox" ? "checked" : "value"] = this.texts.get(input.name);
  }

  fromInput(input) {
    this.texts.set(input.name, input.type === "checkbox" ? input.checked : input.value);
  }

  /** The base with the changed inputs laid over it, so that whatever the form cannot show stays as it is. */
  body() {
    const body = structuredClone(ownFields(this.base ?? {}));
    for (const input of this.changed.filter(({ name }) => name !== "name")) {
      const [field, part] = input.name.split(".");
      const value = valueOf(input, this.texts.get(input.name), this.base);
      body[field] = part ? { ...body[field], [part]: value } : value;
    }
    return body;
  }
}

function textOf(input, intent) {
  const value = fieldOf(intent, input.name);
  if (input.type === "checkbox") return Boolean(value);
  if (value === undefined || value === null) return "";
  if (input.name === "rate") return exactRate(value);
  if (input.name === "max_delay") return `${value}ms`;
  if (input.name === "split") return value.map(splitLine).join("\n");
  return Array.isArray(value) ? value.join(", ") : String(value);
}

/** An empty input gives undefined, which JSON leaves out. */
function valueOf(input, given, base) {
  if (input.type === "checkbox") return given || undefined;
  const text = given.trim();
  if (!text) return undefined;
  if (input.name === "split") return splitPaths(text, base?.split ?? []);
  if ("switches" in input.dataset) return words(text);
  return "number" in input.dataset && /^\d+$/.test(text) ? Number(text) : text;
}

/** One path a line, as in "s1 s2 s7 = 3". A path over the same switches as an `old` one keeps that one's ports. */
function splitPaths(text, old) {
  const unused = [...old];
  const lines = text.split("\n").filter((line) => line.trim());
  return lines.map((line) => {
    const [, path, weight] = /^([^=]*)(?:=(.*))?/.exec(line);
    const nodes = words(path);
    const same = unused.findIndex((one) => one.nodes.join() === nodes.join());
    const kept = same < 0 ? {} : unused.splice(same, 1)[0];
    // Text that is no number goes as it is, for the controller to refuse by name.
    return { ...kept, nodes, weight: weight === undefined ? undefined : Number(weight) || weight.trim() };
  });
}

/** The switches that an input names. The addresses in Via are hosts. */
export function namedSwitches(input) {
  const names = words(input.name === "split" ? input.value.replace(/=.*/g, "") : input.value);
  return [...new Set(names)].filter((name) => input.name !== "via" || !/:|^[\d.]+\.\d+$/.test(name));
}
