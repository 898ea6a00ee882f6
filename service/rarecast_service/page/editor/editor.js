// A text box with line numbers, colours and marks. The box itself has clear text, and lies over a
// copy that is painted, so typing, selection, undo and screen readers are the browser's own.

import { element } from "../dom.js";
import { outline } from "./outline.js";

const INDENT = "  ";
// Longer lines and texts are data, and colouring them would slow each keystroke.
const LONGEST_LINE_COLOURED = 2000;
const LONGEST_TEXT_READ = 300_000;
const NUMBER = /^[-+]?(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?%?$|^(true|false|null)$/i;

// It sends `change` when its text has changed, and `move` when that or its caret has.
export class Editor extends EventTarget {
  #outline = null;
  #painted = [];
  #marked = [];
  #caretLine = null;

  constructor(box, lines) {
    super();
    Object.assign(this, { box, lines });
    box.addEventListener("input", () => {
      this.#paint();
      this.dispatchEvent(new Event("change"));
      this.#moved();
    });
    box.addEventListener("keydown", (event) => this.#press(event));
    // The box is as tall as its text, but scrolls for a moment before the copy has grown.
    box.addEventListener("scroll", () => box.scrollTo(0, 0));
    document.addEventListener("selectionchange", () => document.activeElement === box && this.#moved());
    this.#paint();
  }

  get text() {
    return this.box.value;
  }

  // The outline of the text as it stands.
  get root() {
    return (this.#outline ??= outline(this.text)).root;
  }

  // Whether it is short enough to be read again at each keystroke.
  get isReadable() {
    return this.text.length <= LONGEST_TEXT_READ;
  }

  // Shows another text, with no history.
  load(text) {
    this.box.value = text;
    this.box.setSelectionRange(0, 0);
    this.#paint();
    this.mark([]);
    this.box.closest("#code").scrollTo(0, 0);
    this.#moved();
  }

  // Changes some of the text in a way that can be undone.
  replace(start, end, text) {
    this.box.focus({ preventScroll: true });
    this.box.setSelectionRange(start, end);
    if (start === end && !text) return;
    if (!document.execCommand(text ? "insertText" : "delete", false, text)) {
      this.box.setRangeText(text, start, end, "end");
      this.box.dispatchEvent(new Event("input"));
    }
  }

  select(start, end = start) {
    this.box.focus({ preventScroll: true });
    this.box.setSelectionRange(start, end);
    this.lines.children[this.lineAt(start) - 1].scrollIntoView({ block: "nearest" });
  }

  // From 1.
  lineAt(offset) {
    return this.text.slice(0, offset).split("\n").length;
  }

  goToLine(line) {
    const lines = this.text.split("\n").slice(0, line);
    this.select(lines.join("\n").length);
  }

  mark(lines) {
    for (const line of this.#marked) line.classList.remove("faulty");
    this.#marked = lines.map((line) => this.lines.children[Math.min(line, this.lines.children.length) - 1]);
    for (const line of this.#marked) line.classList.add("faulty");
  }

  // Where an offset of the text is on the screen.
  rectangleAt(offset) {
    const line = this.lines.children[this.lineAt(offset) - 1];
    let column = offset - this.#startOfLine(offset);
    const texts = document.createTreeWalker(line, NodeFilter.SHOW_TEXT);
    while (texts.nextNode() && column >= texts.currentNode.length) column -= texts.currentNode.length;
    const range = new Range();
    range.setStart(texts.currentNode, column);
    range.setEnd(texts.currentNode, column + 1);
    return range.getBoundingClientRect();
  }

  #startOfLine(offset) {
    return offset && this.text.lastIndexOf("\n", offset - 1) + 1;
  }

  #moved() {
    this.#caretLine?.classList.remove("current");
    this.#caretLine = this.lines.children[this.lineAt(this.box.selectionEnd) - 1];
    this.#caretLine?.classList.add("current");
    this.dispatchEvent(new Event("move"));
  }

  // Only the lines between the first and the last that differ are made again.
  #paint() {
    this.#outline = this.isReadable ? outline(this.text) : null;
    const lines = colouredLines(this.text, this.#outline?.tokens ?? []);
    const [old, fresh] = [this.#painted, lines.map((pieces) => JSON.stringify(pieces))];
    let [first, kept] = [0, 0];
    const shared = Math.min(old.length, fresh.length);
    while (first < shared && old[first] === fresh[first]) first++;
    while (first + kept < shared && old.at(-1 - kept) === fresh.at(-1 - kept)) kept++;
    const made = new DocumentFragment();
    for (const pieces of lines.slice(first, lines.length - kept)) {
      made.append(element("div", ...pieces.map(([kind, text]) => (kind ? element(`span.${kind}`, text) : text)), "\n"));
    }
    for (const line of [...this.lines.children].slice(first, old.length - kept)) line.remove();
    this.lines.insertBefore(made, this.lines.children[first] ?? null);
    this.lines.parentElement.style.setProperty("--digits", Math.max(`${lines.length}`.length, 2));
    this.#painted = fresh;
  }

  // Tab is left to move the focus.
  #press(event) {
    if (event.defaultPrevented || event.isComposing || event.altKey) return;
    const withControl = {
      "]": (lines) => lines.map((line) => INDENT + line),
      "[": (lines) => lines.map((line) => line.replace(/^ {1,2}/, "")),
      "/": commentedInOrOut,
    };
    if (event.ctrlKey || event.metaKey) {
      if (!Object.hasOwn(withControl, event.key)) return;
      this.#changeLines(withControl[event.key]);
    } else if (event.key === "Enter") this.#breakLine();
    else return;
    event.preventDefault();
  }

  // The new line goes on at the same depth, or one deeper after a key that has no value yet.
  #breakLine() {
    const { selectionStart: start, selectionEnd: end } = this.box;
    const before = this.text.slice(this.#startOfLine(start), start);
    const [margin] = before.match(/^ *(- +(?=[^\s{[]))?/);
    const opens = /^[^#]*[:{[] *$/.test(before);
    this.replace(start, end, `\n${" ".repeat(margin.length)}${opens ? INDENT : ""}`);
    this.select(this.box.selectionEnd);
  }

  #changeLines(change) {
    const { selectionStart, selectionEnd } = this.box;
    const start = this.#startOfLine(selectionStart);
    const end = `${this.text}\n`.indexOf("\n", Math.max(selectionEnd - 1, selectionStart));
    const text = change(this.text.slice(start, end).split("\n")).join("\n");
    this.replace(start, end, text);
    if (selectionEnd > selectionStart) this.select(start, start + text.length);
    else this.select(Math.max(start, selectionStart + text.length - (end - start)));
  }
}

function commentedInOrOut(lines) {
  const areComments = lines.every((line) => /^\s*(#|$)/.test(line));
  return lines.map((line) => (areComments ? line.replace(/# ?/, "") : line.replace(/^\s*(?=\S)/, "$&# ")));
}

// For each line, its pieces: a kind or none, and a text. No token runs over a line's end.
function colouredLines(text, tokens) {
  let [lineStart, next] = [0, 0];
  return text.split("\n").map((line) => {
    const pieces = [];
    const lineEnd = lineStart + line.length;
    let at = lineStart;
    for (; next < tokens.length && tokens[next].start < lineEnd; next++) {
      if (line.length > LONGEST_LINE_COLOURED) continue;
      const { start, end } = tokens[next];
      const piece = text.slice(start, end);
      pieces.push(["", text.slice(at, start)], [colourOf(tokens[next], piece), piece]);
      at = end;
    }
    pieces.push(["", text.slice(at, lineEnd)]);
    lineStart = lineEnd + 1;
    return pieces.filter(([, piece]) => piece);
  });
}

function colourOf({ kind, part }, text) {
  if (kind === "key") return part.parent.key === "model" ? "entry" : "key";
  if (kind !== "value") return kind;
  if (NUMBER.test(text)) return "figure";
  return ["type", "method"].includes(part.key) ? "type" : "";
}
