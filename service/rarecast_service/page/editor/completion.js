// The list of what may come next, which opens under the caret as one types.

import { $, element, withCode } from "../dom.js";
import { placeAt } from "./outline.js";
import { wordAt } from "./vocabulary.js";

// Pixels between the list and the caret's line, or the window's edge.
const GAP = 4;
// A shorter word is found inside too many names to mean any of them.
const SHORTEST_FOUND_INSIDE = 3;

export class Completion {
  #choices = [];
  #active = -1;
  #word = null;
  #caret = null;
  #isAccepting = false;

  constructor(editor, vocabulary) {
    Object.assign(this, { editor, vocabulary });
    const { box } = editor;
    box.addEventListener("input", ({ inputType, data }) => {
      if (this.#isAccepting) return;
      const isTyped = data?.length === 1 || inputType === "insertCompositionText";
      if (isTyped || (this.#isOpen && inputType === "deleteContentBackward")) this.#open(false);
      else this.#close();
    });
    // It must see Enter before the editor does.
    box.addEventListener("keydown", (event) => this.#press(event), { capture: true });
    box.addEventListener("blur", () => this.#close());
    editor.addEventListener("move", () => box.selectionEnd !== this.#caret && this.#close());
    addEventListener("scroll", () => this.#isOpen && this.#position(), { capture: true });
    // The caret stays in the editor when the list is pressed.
    $("completion").onmousedown = (event) => event.preventDefault();
  }

  get #isOpen() {
    return !$("completion").hidden;
  }

  #open(isAskedFor) {
    const { editor } = this;
    this.#caret = editor.box.selectionEnd;
    const place = editor.isReadable && placeAt(editor.text, this.#caret);
    this.#word = place && wordAt(place);
    if (!this.#word) return this.#close();
    const { choices, areAll } = this.vocabulary.choicesAt(place);
    const { start } = this.#word;
    const isWordAwaited = areAll && place.kind === "value" && !place.after;
    this.#choices = start || isAskedFor || isWordAwaited ? matching(choices, start) : [];
    const isComplete = this.#choices.some(({ name }) => name === start);
    if (!this.#choices.length || (isComplete && this.#choices.length === 1 && !isAskedFor)) return this.#close();
    $("choices").replaceChildren(...this.#choices.map((choice, n) => this.#item(choice, n)));
    $("completion").hidden = false;
    // Enter stays a new line wherever what was typed may be all that was meant.
    this.#activate(isAskedFor || (areAll && start && !isComplete) ? 0 : -1);
  }

  #item({ name, hint }, n) {
    const item = element("li", element("span", name), element("small", hint ?? ""));
    return Object.assign(item, { id: `choice-${n}`, role: "option", onclick: () => this.#accept(n) });
  }

  #close() {
    $("completion").hidden = true;
    this.editor.box.removeAttribute("aria-activedescendant");
  }

  #activate(active) {
    this.#active = active;
    const items = [...$("choices").children];
    items.forEach((item, n) => (item.ariaSelected = n === active));
    const [about] = this.#choices[Math.max(active, 0)].about.split("\n\n");
    $("about-the-choice").replaceChildren(...(about ? withCode(about) : []));
    this.editor.box.setAttribute("aria-activedescendant", items[active]?.id ?? "");
    this.#position();
    items[Math.max(active, 0)].scrollIntoView({ block: "nearest" });
  }

  #position() {
    const word = this.editor.rectangleAt(this.#caret - this.#word.start.length);
    const { offsetWidth: width, offsetHeight: height, style } = $("completion");
    // A phone's keyboard covers the foot of the window.
    const fitsBelow = word.bottom + GAP + height <= visualViewport.offsetTop + visualViewport.height;
    style.top = `${fitsBelow || word.top < height ? word.bottom + GAP : word.top - GAP - height}px`;
    style.left = `${Math.max(GAP, Math.min(word.left, document.documentElement.clientWidth - width - GAP))}px`;
  }

  #press(event) {
    if (event.isComposing) return;
    const { key } = event;
    const count = this.#choices.length;
    if (key === " " && event.ctrlKey) this.#open(true);
    else if (!this.#isOpen || event.ctrlKey || event.metaKey || event.shiftKey) return;
    else if (key === "Escape") this.#close();
    else if (key === "ArrowDown") this.#activate((this.#active + 1) % count);
    else if (key === "ArrowUp") this.#activate((Math.max(this.#active, 0) + count - 1) % count);
    else if (key === "Tab") this.#accept(Math.max(this.#active, 0));
    else if (key === "Enter" && this.#active >= 0) this.#accept(this.#active);
    else return;
    event.preventDefault();
  }

  #accept(n) {
    const { editor } = this;
    const { name, prefix = "", suffix = "", closing = "" } = this.#choices[n];
    const [start, end] = [this.#caret - this.#word.start.length, this.#caret + this.#word.rest.length];
    const hasItsSuffix = suffix && !closing && editor.text[end] === suffix[0];
    const text = prefix + name + (hasItsSuffix ? "" : suffix);
    this.#isAccepting = true;
    editor.replace(start, end, text + closing);
    editor.select(start + text.length);
    this.#isAccepting = false;
    // A law's fields come next, and after `type` the types.
    if (closing || (name === "type" && !hasItsSuffix)) this.#open(true);
    else this.#close();
  }
}

// Those that begin with the word, and then those that hold it.
function matching(choices, word) {
  const placeIn = ({ name }) => name.toLowerCase().indexOf(word.toLowerCase());
  const inside = word.length >= SHORTEST_FOUND_INSIDE ? choices.filter((choice) => placeIn(choice) > 0) : [];
  const leading = choices.filter((choice) => placeIn(choice) === 0);
  return [...leading.sort((a, b) => (b.name === word) - (a.name === word)), ...inside];
}
