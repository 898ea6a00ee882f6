// What may be written at a place in a job: fields, types, the model's own names, and functions.

import { Schema } from "./schema.js";

const NAME_BEFORE = /[\p{L}_][\p{L}\p{N}_.]*$/u;
const NAME_AFTER = /^[\p{L}\p{N}_]*/u;
const IS_A_NAME = /^[\p{L}_][\p{L}\p{N}_]*$/u;
// Their values are plain text, where any other may be a formula.
const NO_FORMULAS = ["name", "file", "sheet", "delimiter", "encoding"];

// The word that the caret is in, as far as the caret and from there on. In `1e` it is none.
export function wordAt({ before, after }) {
  const start = before.slice(-200).match(NAME_BEFORE)?.[0] ?? "";
  const isInANumber = /[\d.]$/.test(before.slice(0, before.length - start.length));
  return isInANumber ? null : { start, rest: after.match(NAME_AFTER)[0] };
}

export class Vocabulary {
  constructor(schema, functions) {
    this.schema = new Schema(schema);
    this.functions = Object.entries(functions).map(([name, { of, about }]) => ({ name, about, hint: `(${of})`, suffix: "(" }));
  }

  // Each has a `name` and what it is `about`, and may have a `hint`, a `prefix` and a `suffix`.
  // They `areAll` if nothing else would be valid there.
  choicesAt({ root, kind, part }) {
    if (kind === "key") {
      const isFree = ({ name }) => !part.parent.parts.some((other) => other !== part && other.key === name);
      const fields = this.schema.fieldsOf(part.parent).filter(isFree);
      return { areAll: true, choices: fields.map((field) => ({ ...field, hint: field.isRequired ? "required" : "", suffix: ": " })) };
    }
    if (kind !== "value" || !part.parent) return { choices: [] };
    const words = this.schema.wordsOf(part);
    if (words.length) return { areAll: true, choices: words };
    const isText = NO_FORMULAS.includes(part.key) && part.parent.key !== "model";
    if (isText || part.path[2] === "columns") return { choices: [] };
    return { choices: [...namesIn(root, part), ...this.lawsFor(part), ...this.functions] };
  }

  // A law or a process, where one may stand in place of a formula.
  lawsFor(part) {
    const isAllOfIt = /^\w*$/.test(part.text);
    return isAllOfIt ? this.schema.typesOf(part).map((type) => ({ ...type, hint: "{type: …}", prefix: "{type: ", suffix: ", ", closing: "}" })) : [];
  }
}

// The model's entries but the one being written, with the columns of tables and the parts of states.
function namesIn(root, written) {
  return (root.get("model")?.parts ?? []).flatMap((entry) => {
    const type = entry.get("type")?.text;
    const inner = (entry.get("columns") ?? entry.get("start"))?.parts.map(({ key }) => `${key}`).filter((key) => IS_A_NAME.test(key)) ?? [];
    if (entry.key === written.path[1] && written.path[0] === "model") return inner.map((name) => ({ name, hint: "state", about: "" }));
    const own = { name: `${entry.key}`, hint: type ?? "entry", about: entry.text ?? "" };
    return [own, ...inner.map((name) => ({ name: `${entry.key}.${name}`, hint: type === "table" ? "column" : "state", about: "" }))];
  });
}
