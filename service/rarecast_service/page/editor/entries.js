// Puts entries that the service wrote into the job's model, and leaves the rest as it was typed.

import { outline } from "./outline.js";

const NAME = /^[\p{L}_][\p{L}\p{N}_]*$/u;
const INDENT = "  ";

export const hasEntry = (editor, name) => Boolean(editor.root.get("model")?.get(name));

// The service calls an entry X, and any that it reads X_shape and so on.
export function named(entries, name) {
  const renamed = (text) => text.replace(/\bX/g, () => name);
  return entries.map((entry) => ({ name: renamed(entry.name), block: renamed(entry.block), flow: renamed(entry.flow) }));
}

export function requireName(name) {
  if (!NAME.test(name)) throw new Error("A name is letters, digits and underscores, and starts with a letter.");
}

// Each entry has a `name`, and what follows its colon: as a `block` of lines, and in `flow` style.
// One that the model already has is replaced. A single undo takes them all back.
export function addEntries(editor, entries) {
  const old = editor.text;
  const text = entries.reduce(withEntry, old);
  let [start, kept] = [0, 0];
  while (start < old.length && old[start] === text[start]) start++;
  while (kept < Math.min(old.length, text.length) - start && old.at(-1 - kept) === text.at(-1 - kept)) kept++;
  editor.replace(start, old.length - kept, text.slice(start, text.length - kept));
  const entry = outline(text).root.get("model").get(entries.at(-1).name);
  editor.select(entry?.start ?? start);
}

function withEntry(text, entry) {
  const { root } = outline(text);
  const model = root.get("model");
  if (!model) return withEntry(withField(text, root, { name: "model", block: "", flow: " {}" }, ""), entry);
  return withField(text, model, entry, columnOf(text, model) + INDENT);
}

const columnOf = (text, part) => " ".repeat(part.start - (part.start && text.lastIndexOf("\n", part.start - 1) + 1));

// `indent` is that of the mapping's fields if it has none yet.
function withField(text, mapping, { name, block, flow }, indent) {
  const splice = (start, end, inserted) => text.slice(0, start) + inserted + text.slice(end);
  const [old, last] = [mapping.get(name), mapping.parts.at(-1)];
  if (mapping.opening !== null) {
    if (old) return splice(old.start, old.end, `${name}:${flow}`);
    const end = last?.end ?? mapping.opening + 1;
    return splice(end, end, `${last ? ", " : ""}${name}:${flow}`);
  }
  const margin = last ? columnOf(text, mapping.parts[0]) : indent;
  const lines = `${name}:${block}`.replaceAll("\n", `\n${margin}`);
  if (old) return splice(old.start, old.end, lines);
  // Any comment stays on its own line.
  const end = `${text}\n`.indexOf("\n", mapping.end);
  return splice(end, end, `${end ? "\n" : ""}${margin}${lines}`);
}
