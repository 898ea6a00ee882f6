// What the panels that take a file share.

import { $ } from "../dom.js";
import { hasEntry } from "../editor/entries.js";

const LAYOUT = ["sheet", "decimal", "delimiter", "encoding"];
// The service takes no larger data file, and a browser would be slow to send one.
const MOST_MEBIBYTES = 128;

// Gives a form the boxes that settle an ambiguous file, before its buttons if it has any.
export function addLayoutBoxes(form) {
  form.insertBefore($("layout").content.cloneNode(true), form.querySelector(".actions"));
}

export const isAboutTheFile = ({ name }) => name === "file" || LAYOUT.includes(name);

// The form's file as the service takes it, or null if it has none.
export async function fileOf(form) {
  const [file] = form.elements.file.files;
  if (!file) return null;
  if (file.size > MOST_MEBIBYTES * 2 ** 20) throw new Error(`${file.name} is larger than the limit of ${MOST_MEBIBYTES} MiB.`);
  const reader = new FileReader();
  await new Promise((resolve, reject) => {
    reader.onload = resolve;
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. If it has changed, choose it again.`));
    reader.readAsDataURL(file);
  });
  const layout = LAYOUT.map((name) => [name, form.elements[name].value]).filter(([, value]) => value);
  return { name: file.name, content: reader.result.split(";base64,")[1] ?? "", layout: Object.fromEntries(layout) };
}

// Shows the boxes that a refusal asks for.
export function openBoxesNamedIn(form, message) {
  for (const [, name] of message.matchAll(/the (\w+) box/g)) form.elements[name]?.closest("details")?.setAttribute("open", "");
}

// A name for an entry, from that of a file or a column, which the model does not have yet.
export function freeName(editor, text) {
  const words = text.normalize("NFKC").match(/[\p{L}\p{N}]+/gu)?.join("_") ?? "data";
  const stem = /^\p{L}/u.test(words) ? words : `data_${words}`;
  let name = stem;
  for (let copy = 2; hasEntry(editor, name); copy++) name = `${stem}_${copy}`;
  return name;
}

// Keeps a button saying whether it will add an entry, or replace one that has the name in the box.
export function followName(editor, box, button) {
  const adding = button.textContent;
  const update = () => (button.textContent = hasEntry(editor, box.value.trim()) ? `Replace ${box.value.trim()}` : adding);
  box.addEventListener("input", update);
  editor.addEventListener("move", () => box.value && update());
  return update;
}
