// Starts one job for each value of a field.

import { $, element, link, option } from "../dom.js";
import { post } from "../service.js";
import { guarded, notify, pause } from "../shell.js";
import { lasting, ofThisTab } from "../storage.js";

const SWEEPS_REMEMBERED = 10;
const MILLISECONDS_TO_RETRY = 3000;
const NUMBER = /^[-+]?[\d.]+(e[-+]?\d+)?%?$/i;
// A longer list is data, and none of its items is a parameter.
const LONGEST_LIST_OFFERED = 12;

// Each field that holds a number, with that number as it was written.
function numbersOf(part, field = "") {
  if (NUMBER.test(part.text ?? "")) return [[field, part.text]];
  if (part.key === "columns" || (part.parts[0]?.key === 0 && part.parts.length > LONGEST_LIST_OFFERED)) return [];
  const fieldOf = ({ key }) => (typeof key === "number" ? `${field}[${key}]` : field ? `${field}.${key}` : key);
  return part.parts.flatMap((inner) => numbersOf(inner, fieldOf(inner)));
}

function showEarlier() {
  const items = (lasting.get("sweeps") ?? []).map(({ title, hash }) => element("li", link(hash, title)));
  $("earlier-sweeps").replaceChildren(...(items.length ? [element("h2", "Your last sweeps"), element("ul", ...items)] : []));
}

export function setUpSweep(editor, checker) {
  const [fieldBox, valuesBox] = [$("sweep-field"), $("sweep-values")];
  let isStopped = false;

  function offerFields() {
    const numbers = numbersOf(editor.root);
    $("sweep-fields").replaceChildren(...numbers.map(([field, text]) => option(field, `now ${text}`)));
    fieldBox.placeholder = numbers[0]?.[0] ?? "model.X.sd";
    const [, now = "100"] = numbers.find(([field]) => field === (fieldBox.value.trim() || fieldBox.placeholder)) ?? [];
    const scaled = (factor) => `${+(factor * parseFloat(now)).toPrecision(3)}${now.endsWith("%") ? "%" : ""}`;
    valuesBox.placeholder = (parseFloat(now) ? [0.8, 0.9, 1, 1.1, 1.2].map(scaled) : [0, 1, 2]).join(", ");
  }

  // A quota of running jobs only delays a sweep. Returns null if it is stopped in the meantime.
  async function submit(job) {
    while (!isStopped) {
      try {
        return await post("v1/jobs?job=false", job);
      } catch (error) {
        if (error.status !== 429) throw error;
        $("sweep-state").textContent = `Waiting: ${error.message}`;
        await pause(MILLISECONDS_TO_RETRY);
      }
    }
    return null;
  }

  function show(query) {
    const hash = `#/sweep?${query}`;
    const title = [query.get("name"), `${query.get("field")} = ${query.getAll("value").join(", ")}`].filter(Boolean).join(": ");
    lasting.set("sweeps", [{ title, hash }, ...(lasting.get("sweeps") ?? [])].slice(0, SWEEPS_REMEMBERED));
    showEarlier();
    location.hash = hash;
  }

  async function sweep() {
    const [draft, field] = [await checker.draft(), fieldBox.value.trim()];
    const { values, seed, name } = await post("page/drafts/sweep", { ...draft, field, values: valuesBox.value });
    const query = new URLSearchParams({ field, ...(name && { name }) });
    for (const [n, value] of values.entries()) {
      $("sweep-state").textContent = `Starting job ${n + 1} of ${values.length}…`;
      try {
        const record = await submit(await post("page/drafts/job", { ...draft, field, value, seed }));
        if (!record) break;
        query.append("value", value);
        query.append("job", record.id);
      } catch (error) {
        if (!n) throw error;
        // The jobs that did start are shown, and a new view begins with no notice.
        const message = `The sweep ends before ${field} = ${value}, which was refused. ${error.message}`;
        addEventListener("hashchange", () => notify(message), { once: true });
        break;
      }
    }
    if (query.has("job")) show(query);
  }

  function setBusy(isBusy) {
    isStopped = !isBusy;
    $("sweep-start").disabled = isBusy;
    $("sweep-stop").hidden = !isBusy;
    $("sweep-state").textContent = "";
  }

  [fieldBox.value, valuesBox.value] = ofThisTab.get("sweep") ?? ["", ""];
  $("sweep-form").oninput = () => {
    ofThisTab.set("sweep", [fieldBox.value, valuesBox.value]);
    offerFields();
  };
  $("sweep-form").onsubmit = guarded(() => {
    setBusy(true);
    return sweep().finally(() => setBusy(false));
  }, $("sweep-faults"));
  $("sweep-stop").onclick = () => (isStopped = true);
  checker.addEventListener("checked", () => $("sweeping").hidden || offerFields());
  $("sweeping").addEventListener("open", offerFields);
  showEarlier();
}
