// The shape of a job's YAML or JSON, even while it is half typed. Only the service judges it.

const QUOTED = String.raw`"(?:[^"\\\n]|\\.)*"?|'(?:[^'\n]|'')*'?`;
const sticky = (source) => new RegExp(source, "y");

const SPACES = /[ \t]*/y;
const COMMENT = /#.*/y;
const DASH = /-(?=\s|$)/y;
const ANCHOR = /[&!]\S*[ \t]*/y;
const FOLDING = /[|>][-+\d]*(?=\s|$)/y;
const COLON = /[ \t]*:/y;
// A plain text ends at a comment, or at a colon that has a space after it.
const TEXT = sticky(String.raw`${QUOTED}|(?:[^\s:]|:(?=\S)|[ \t]+(?=[^\s#:]))+`);
const TEXT_IN_BRACES = sticky(String.raw`${QUOTED}|(?:[^\s:,[\]{}]|:(?=[^\s,[\]{}])|[ \t]+(?=[^\s#:,[\]{}]))+`);
// The service refuses a job that is deeper.
const DEEPEST = 40;

function unquoted(text) {
  if (text[0] === "'") return text.replace(/^'|'$/g, "").replaceAll("''", "'");
  if (text[0] !== '"') return text;
  try {
    return JSON.parse(text);
  } catch {
    return text.replace(/^"|"$/g, "");
  }
}

// A field, or an item of a list, whose `key` is then a number. It spans `start` to `end`.
class Part {
  parts = [];
  text = null;
  // Where its opening brace or bracket is, if it has one.
  opening = null;

  constructor(parent, key, start) {
    Object.assign(this, { parent, key, start, end: start });
    parent?.parts.push(this);
  }

  get(key) {
    return this.parts.find((part) => part.key === key);
  }

  get path() {
    return this.parent ? [...this.parent.path, this.key] : [];
  }

  reach(end) {
    for (let part = this; part; part = part.parent) part.end = end;
  }
}

class Reader {
  at = 0;
  root = new Part(null, null, 0);
  // Each has a `kind` (key, value, comment or mark), a `start`, an `end` and its `part`.
  tokens = [];
  // The parts that are open, each with its column.
  open = [{ part: this.root, column: -1 }];

  constructor(text) {
    this.text = text;
    while (this.at < text.length) this.readLine();
  }

  match(pattern) {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0] ?? "";
    this.at += found.length;
    return found;
  }

  note(kind, start, part, end = this.at) {
    if (end === start) return;
    this.tokens.push({ kind, start, end, part });
    if (kind !== "comment") part.reach(end);
  }

  get isAtTheLinesEnd() {
    return this.at >= this.text.length || "\n#".includes(this.text[this.at]);
  }

  readLine() {
    const lineStart = this.at;
    this.match(SPACES);
    while (!this.isAtTheLinesEnd && this.readPart(this.at - lineStart)) this.match(SPACES);
    this.match(/[^\n#]*/y);
    this.readComment();
    this.at++;
  }

  readComment() {
    const start = this.at;
    this.match(COMMENT);
    this.note("comment", start, null);
  }

  // Says whether it was a dash, after which the line holds another part.
  readPart(column) {
    const start = this.at;
    const isItem = Boolean(this.match(DASH));
    // A list's dashes may stand in the column of its own key.
    const isClosed = (open) => open.column > column || (open.column === column && (open.isItem || !isItem));
    while (isClosed(this.open.at(-1))) this.open.pop();
    const { part: parent, column: outer } = this.open.at(-1);
    if (isItem) {
      const part = new Part(parent, parent.parts.length, start);
      this.open.push({ part, column, isItem });
      this.note("mark", start, part);
      return this.open.length < DEEPEST;
    }
    const key = "[{".includes(this.text[start]) ? "" : this.match(TEXT);
    const end = this.at;
    if (key && this.match(COLON)) {
      const part = new Part(parent, unquoted(key), start);
      this.open.push({ part, column });
      this.note("key", start, part, end);
      this.note("mark", end, part);
      this.readValue(part, column);
    } else if (key && parent.text === null) {
      // A word on a line of its own is most likely a key that has yet to get its colon.
      this.note("key", start, new Part(parent, unquoted(key), start));
    } else {
      this.at = start;
      this.readValue(parent, outer);
    }
    return false;
  }

  readValue(part, column) {
    this.match(SPACES);
    this.match(ANCHOR);
    if (this.isAtTheLinesEnd) return;
    if ("[{".includes(this.text[this.at])) return this.readBraces(part, column, 0);
    const start = this.at;
    const isFolded = Boolean(this.match(FOLDING));
    part.text = isFolded ? "" : unquoted(this.match(TEXT));
    this.note(isFolded ? "mark" : "value", start, part);
  }

  // A brace that is never closed ends at a line which is indented no more than its key, at `column`.
  readBraces(whole, column, depth) {
    const isList = this.text[this.at] === "[";
    whole.opening = this.at++;
    this.note("mark", whole.opening, whole);
    let part = null;
    while (depth < DEEPEST && this.skipBlanks(column)) {
      const start = this.at;
      const character = this.text[start];
      if (",:]}".includes(character)) {
        this.note("mark", this.at++, whole);
        if ("]}".includes(character)) return;
        if (character === ",") part = null;
      } else if (!part && !isList && !"[{".includes(character)) {
        part = new Part(whole, unquoted(this.matchInBraces()), start);
        this.note("key", start, part);
      } else {
        part ??= new Part(whole, whole.parts.length, start);
        if ("[{".includes(character)) this.readBraces(part, column, depth + 1);
        else {
          part.text = unquoted(this.matchInBraces());
          this.note("value", start, part);
        }
      }
    }
  }

  matchInBraces() {
    return this.match(TEXT_IN_BRACES) || this.text[this.at++];
  }

  // Says whether anything more is within the braces.
  skipBlanks(column) {
    for (;;) {
      this.match(SPACES);
      this.readComment();
      if (this.text[this.at] !== "\n") return this.at < this.text.length;
      const lineEnd = this.at++;
      const isOutside = this.match(SPACES).length <= column;
      if (isOutside && !this.isAtTheLinesEnd && !"]}".includes(this.text[this.at])) {
        this.at = lineEnd;
        return false;
      }
    }
  }
}

export function outline(text) {
  const { root, tokens } = new Reader(text);
  return { root, tokens };
}

// It stands for the caret, so that even an empty place has a token.
const CARET = "\u0001";

// What the caret is in: a `kind` of token, its `part`, and the token's text `before` and `after` it.
export function placeAt(text, caret) {
  const marked = text.slice(0, caret) + CARET + text.slice(caret);
  const { root, tokens } = outline(marked);
  const token = tokens.find(({ start, end }) => start <= caret && caret < end);
  if (!token?.part) return null;
  const { kind, part, start, end } = token;
  const field = kind === "key" ? "key" : "text";
  part[field] = part[field]?.replace(CARET, "");
  return { root, kind, part, before: marked.slice(start, caret), after: marked.slice(caret + 1, end) };
}

// The deepest part on the way to a field such as `model.C.moves[0].rate`.
export function partAt(root, field) {
  let part = root;
  for (const key of field.split(/[.[\]]+/)) {
    const inner = part.parts.find((each) => `${each.key}` === key);
    if (!inner) break;
    part = inner;
  }
  return part;
}
