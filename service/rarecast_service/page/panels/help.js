// Says what the schema has on the place of the caret: the field, and what else may stand beside it.

import { $, element, withCode } from "../dom.js";
import { outline, placeAt } from "../editor/outline.js";
import { typeOf } from "../editor/schema.js";
import { wordAt } from "../editor/vocabulary.js";

// An arrow key that is held down passes many places.
const MILLISECONDS_OF_QUIET = 60;

export function setUpHelp(editor, vocabulary) {
  let timer = null;
  const show = () => !$("help").hidden && $("help").replaceChildren(...helpOn(placeOf(editor), vocabulary));
  editor.addEventListener("move", () => {
    clearTimeout(timer);
    timer = setTimeout(show, MILLISECONDS_OF_QUIET);
  });
  $("help").addEventListener("open", show);
}

// In a margin, or after a closing brace, it is the place of the line's first key.
function placeOf({ text, box, isReadable }) {
  const wholeJob = { part: outline("").root };
  if (!isReadable) return wholeJob;
  // Just after a colon, it is still that key's.
  const caret = box.selectionEnd - (text[box.selectionEnd - 1] === ":");
  const lineStart = caret && text.lastIndexOf("\n", caret - 1) + 1;
  const margin = text.slice(lineStart).match(/^[ -]*/)[0].length;
  const place = placeAt(text, Math.max(caret, lineStart + margin));
  return place ?? placeAt(text, lineStart + margin) ?? wholeJob;
}

const paragraphs = (about) => about.split("\n\n").filter(Boolean).map((text) => element("p", ...withCode(text)));

function helpOn(place, vocabulary) {
  const { schema } = vocabulary;
  const { part } = place;
  const word = place.kind === "value" && wordAt(place);
  const called = word && place.after[word.rest.length] === "(" && vocabulary.functions.find(({ name }) => name === word.start + word.rest);
  const ofTheCall = called ? [element("div.inset", element("code", called.name + called.hint), " ", called.about)] : [];

  const isNamedByItsText = (each) => each.key === "type" || (each.key === "method" && !each.parent.parent);
  const types = place.kind === "value" && isNamedByItsText(part) ? schema.wordsOf(part) : [];
  if (types.length && !(part.key === "type" && types.some(({ name }) => name === part.text))) {
    return [element("h2", part.key === "type" ? "Types" : "Methods"), listOf(types, part.text)];
  }

  // The nearest part, from the caret outward, that has fields.
  let [whole, inner] = [part, null];
  while (whole.parent && !(schema.fieldsOf(whole).length && (whole.parts.length || whole.text === null))) [whole, inner] = [whole.parent, whole];
  const shapes = schema.shapesOf(whole).filter((shape) => shape.properties);
  if (shapes.length > 1) return [element("h2", "Types"), element("p", ...withCode("Give it one of these as its `type`.")), listOf(schema.typesOf(whole))];
  const title = typeOf(shapes[0]) ?? (whole.parent ? whole.path.filter((key) => typeof key === "string").join(".") : "A job");
  const fields = schema.fieldsOf(whole).filter(({ name }) => name !== "type");
  const here = fields.find(({ name }) => name === inner?.key);
  const choices = here ? schema.wordsOf(inner) : [];
  const oneOf = choices.length ? ` One of ${choices.map(({ name }) => `\`${name}\``).join(", ")}.` : "";
  const ofTheField = here ? [element("div.inset", element("code", here.name), " ", ...withCode(here.about + oneOf))] : [];
  return [...ofTheCall, ...ofTheField, element("h2", title), ...paragraphs(whole.parent ? (shapes[0].description ?? "") : ""), listOf(fields, here?.name)];
}

function listOf(items, chosen) {
  const lines = items.map((item) => {
    const hasDefault = item.default !== null && item.default !== undefined;
    const note = item.isRequired ? "required" : hasDefault ? `default ${item.default.type ?? JSON.stringify(item.default).replaceAll('"', "")}` : "";
    const about = element("dd", ...withCode(item.about.split("\n\n")[0]), " ", element("small", note));
    return element(item.name === chosen ? "div.chosen" : "div", element("dt", item.name), about);
  });
  return element("dl.fields", ...lines);
}
