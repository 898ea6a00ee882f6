// Fits distributions to a column of a file, shows how they rank, and puts one into the model.

import { $, described, element, option, warningItems } from "../dom.js";
import { addEntries, named, requireName } from "../editor/entries.js";
import { numberIn, numbersIn } from "../numbers.js";
import { post } from "../service.js";
import { guarded, oneAtATime } from "../shell.js";
import { addLayoutBoxes, fileOf, followName, freeName, isAboutTheFile, openBoxesNamedIn } from "./files.js";

// A file with no header has its columns offered by place.
const PLACES_OFFERED = 12;

const form = $("fit-form");

// The settings that the boxes hold, and those of them that name a column.
function settingsOf({ elements }) {
  const text = (name) => elements[name].value.trim();
  const readers = {
    return_periods: numbersIn,
    per_year: numberIn,
    threshold: numberIn,
    families: (names) => names.split(/[\s,]+/).filter(Boolean),
  };
  const settings = { negate: elements.negate.checked };
  const columns = {};
  for (const [name, read] of Object.entries(readers)) if (text(name)) settings[name] = read(text(name));
  for (const name of ["deductible", "limit", "censored", "observed", "upper"].filter(text)) {
    const isOneNumber = ["deductible", "limit"].includes(name) && /^[-+]?[\d.,][-+\d.,e_ ]*%?$/i.test(text(name));
    if (isOneNumber) settings[name] = numberIn(text(name));
    else columns[name] = text(name);
  }
  return { settings, columns };
}

async function offerColumns() {
  const file = await fileOf(form);
  const table = file && (await post("page/files/table", file).catch(() => null));
  const places = Array.from({ length: file ? PLACES_OFFERED : 0 }, (_, n) => option(n + 1, `column ${n + 1}`));
  const { column } = form.elements;
  const chosen = column.value;
  column.replaceChildren(column.options[0], ...(table?.headers.map((header) => option(header)) ?? places));
  column.value = table?.headers.includes(chosen) ? chosen : "";
  $("fit-columns").replaceChildren(...(table?.headers ?? []).map((header) => option(header)));
}

function showPicture(base64) {
  const frame = $("fit-picture");
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  URL.revokeObjectURL(frame.href);
  frame.href = frame.firstChild.src = URL.createObjectURL(new Blob([bytes], { type: "image/png" }));
}

export function setUpFit(editor) {
  const updateButton = followName(editor, $("fit-name"), $("fit-add").querySelector("button"));
  let fits = null;
  let running = null;
  addLayoutBoxes(form);

  const law = () => fits.laws[$("fit-law").selectedIndex];
  const isUncertain = () => $("fit-uncertain").checked && Boolean(law().uncertain);
  const entries = () => named(isUncertain() ? law().uncertain : law().entries, $("fit-name").value.trim());

  function showLaw() {
    const { parameters, warnings, tables, uncertain, stands_in_for } = law();
    const whose = isUncertain() && stands_in_for ? ` The uncertainty is that of the ${stands_in_for} that it stands in for.` : "";
    $("fit-parameters").textContent = `${parameters}.${whose}`;
    const isNew = ({ message }) => !fits.warnings.some((shown) => shown.message.includes(message));
    $("law-warnings").replaceChildren(...warningItems(warnings.filter(isNew)));
    $("fit-uncertain").disabled = !uncertain;
    $("fit-insert").disabled = isUncertain();
    $("fit-entries").textContent = entries().map(({ name, block }) => `${name}:${block}`).join("\n");
    $("fit-levels").replaceChildren(...tables.flatMap(described));
  }

  function showFits() {
    $("fit-heading").textContent = fits.heading;
    $("fit-warnings").replaceChildren(...warningItems(fits.warnings));
    const unfit = element("details", element("summary", "Families that were not fitted"), ...fits.unfit.map((text) => element("p.aside", text)));
    $("fit-ranking").replaceChildren(...described(fits.ranking), ...(fits.unfit.length ? [unfit] : []));
    $("fit-law").replaceChildren(...fits.laws.map(({ title }) => option(title)));
    $("fit-add").hidden = $("fit-levels").hidden = $("fit-picture").hidden = !fits.laws.length;
    $("fitted").hidden = false;
    if (!fits.laws.length) throw new Error("No family fits the data.");
    showPicture(fits.picture);
    $("fit-name").value = freeName(editor, fits.column ?? "X");
    updateButton();
    showLaw();
    $("fit-add").scrollIntoView({ block: "nearest" });
  }

  // A fit may take minutes, so one that is no longer wanted is ended.
  function dropTheFit() {
    running?.abort();
    $("fitted").hidden = true;
    $("fit-state").textContent = "";
  }

  async function fit() {
    dropTheFit();
    const { signal } = (running = new AbortController());
    const file = await fileOf(form);
    if (!file) throw new Error("Choose a file first.");
    const layout = { ...file.layout, column: form.elements.column.value || null };
    const request = { ...file, layout, ...settingsOf(form) };
    $("fit-state").textContent = "Fitting…";
    try {
      fits = await post("page/files/fits", request, signal);
      showFits();
    } catch (error) {
      if (signal.aborted) return;
      openBoxesNamedIn(form, error.message);
      throw error;
    } finally {
      if (!signal.aborted) $("fit-state").textContent = "";
    }
  }

  const readColumns = oneAtATime(guarded(offerColumns, $("fit-faults")));
  form.onchange = ({ target }) => {
    if (target.name === "file") dropTheFit();
    if (isAboutTheFile(target)) readColumns();
  };
  form.onsubmit = guarded(fit, $("fit-faults"));
  $("fit-add").oninput = showLaw;
  $("fit-add").onsubmit = guarded(() => {
    requireName($("fit-name").value.trim());
    addEntries(editor, entries());
  }, $("fit-faults"));
  $("fit-insert").onclick = () => editor.replace(editor.box.selectionStart, editor.box.selectionEnd, entries()[0].flow.trim());
}
