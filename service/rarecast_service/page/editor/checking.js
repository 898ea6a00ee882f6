// Has the service check the draft as one types, and marks each fault at its line.

import { $, button, counted, element, withCode } from "../dom.js";
import { draftToSend } from "../drafts.js";
import { post } from "../service.js";
import { complain, oneAtATime } from "../shell.js";
import { partAt } from "./outline.js";

// Longer than the gap between two keystrokes, so that a word is not blamed for being half typed.
const MILLISECONDS_OF_QUIET = 450;

// It sends `checked` whenever the text as it stands has been checked.
export class Checker extends EventTarget {
  #timer = null;
  #edition = 0;
  #check = oneAtATime(() => this.#ask());

  constructor(editor) {
    super();
    this.editor = editor;
    editor.addEventListener("change", () => this.checkSoon());
  }

  checkSoon(milliseconds = MILLISECONDS_OF_QUIET) {
    this.#edition++;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#check, milliseconds);
    $("draft").classList.add("unchecked");
  }

  // Another text has been opened, of which nothing is known yet.
  startAfresh() {
    this.#show([]);
    this.#say("", "");
    this.checkSoon(0);
  }

  // The files that the model's entries name.
  get files() {
    return (this.editor.root.get("model")?.parts ?? []).flatMap((entry) => entry.get("file")?.text ?? []);
  }

  draft() {
    return draftToSend(this.files);
  }

  async #ask() {
    if ($("editor").hidden) return;
    const edition = this.#edition;
    const refusal = await post("page/drafts/check", await this.draft()).then(() => null, (error) => error);
    if (edition !== this.#edition) return;
    if (refusal?.status === 401) return complain(refusal);
    this.#show(refusal?.errors ?? []);
    if (refusal && !refusal.errors?.length) this.#say("", `Not checked: ${refusal.message}`);
    this.dispatchEvent(new Event("checked"));
  }

  // Shows faults that only running found. A check that is under way would not find them.
  showFaults(errors) {
    this.#edition++;
    clearTimeout(this.#timer);
    this.#show(errors);
  }

  #show(errors) {
    const faults = errors.map((error) => ({ ...error, line: error.line ?? this.#lineOf(error.field) }));
    this.editor.mark(faults.map(({ line }) => line).filter(Boolean));
    $("faults").replaceChildren(...faults.map((fault) => this.#item(fault)));
    $("source").ariaInvalid = faults.length > 0;
    $("draft").classList.remove("unchecked");
    if (faults.length) this.#say("bad", counted(faults.length, "error"));
    else this.#say("good", "No errors found");
  }

  #lineOf(field) {
    const part = partAt(this.editor.root, field);
    return part.parent ? this.editor.lineAt(part.start) : null;
  }

  #item({ field, message, line }) {
    const jump = line ? [button("button.line", `line ${line}`, () => this.editor.goToLine(line))] : [];
    const where = field ? [element("code.field", field), " "] : [];
    return element("li", ...jump, element("span", ...where, ...withCode(message)));
  }

  #say(className, textContent) {
    Object.assign($("verdict"), { className, textContent });
  }
}
