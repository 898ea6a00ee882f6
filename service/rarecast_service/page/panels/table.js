// Reads a spreadsheet, shows its first rows, and adds it to the model as a `table`.

import { $, described, element, warningItems, withCode } from "../dom.js";
import { attachTable } from "../drafts.js";
import { addEntries, requireName } from "../editor/entries.js";
import { post } from "../service.js";
import { guarded, oneAtATime } from "../shell.js";
import { addLayoutBoxes, fileOf, followName, freeName, openBoxesNamedIn } from "./files.js";

// Enough to show how a column is spelt in a formula.
const NAMES_SHOWN = 12;

export function setUpTable(editor) {
  const form = $("table-form");
  const updateButton = followName(editor, $("table-name"), $("table-add").querySelector("button"));
  let table = null;
  addLayoutBoxes(form);

  function showNames() {
    const names = table.vectors.slice(0, NAMES_SHOWN).map((name) => `\`${$("table-name").value.trim()}.${name}\``);
    const more = table.vectors.length > NAMES_SHOWN ? " and the others" : "";
    const reading = names.length ? `Formulas can then read ${names.join(", ")}${more}.` : "No column is all numbers, so no formula can read it.";
    const beside = table.columns ? " It is too long for the editor, so it is kept beside the draft and sent with it." : "";
    $("table-names").replaceChildren(...withCode(reading + beside));
  }

  async function read() {
    $("table-read").hidden = true;
    const file = await fileOf(form);
    if (!file) return;
    $("table-faults").replaceChildren(element("p.aside", "Reading…"));
    try {
      table = { ...(await post("page/files/table", file)), file: file.name };
    } catch (error) {
      openBoxesNamedIn(form, error.message);
      throw error;
    }
    $("table-faults").replaceChildren();
    $("table-rows").replaceChildren(...described(table.first_rows), element("ul.warnings", ...warningItems(table.warnings)));
    // A table that the model names by this file, and that the draft lacks, is the one that is meant.
    const awaiting = editor.root.get("model")?.parts.find((entry) => entry.get("file")?.text?.split(/[\\/]/).at(-1) === file.name);
    $("table-name").value = awaiting?.key ?? freeName(editor, file.name.replace(/\.\w+$/, ""));
    updateButton();
    showNames();
    $("table-read").hidden = false;
  }

  async function add() {
    const name = $("table-name").value.trim();
    requireName(name);
    addEntries(editor, [{ ...(table.columns ? await besideTheDraft(table) : table.entry), name }]);
  }

  form.onchange = oneAtATime(guarded(read, $("table-faults")));
  form.onsubmit = (event) => event.preventDefault();
  $("table-name").oninput = showNames;
  $("table-add").onsubmit = guarded(add, $("table-faults"));
}

async function besideTheDraft({ file, columns }) {
  const text = ` {type: table, file: ${JSON.stringify(await attachTable(file, columns))}}`;
  return { block: text, flow: text };
}
