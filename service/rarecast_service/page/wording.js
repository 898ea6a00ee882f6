// Results and jobs as text. Everything reaches the page as text, and never as markup.

// About a screen. A longer way loses its middle.
const MOVES_SHOWN = 20;

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export const row = (cells, tag = "td") => element("tr", ...cells.map((cell) => element(tag, cell)));

function number(value, digits = 4) {
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e9) ? value.toExponential(digits - 1) : `${+value.toPrecision(digits)}`;
}

// The value, to the place of its error's second digit.
function toItsError(value, error) {
  if (!value || !error) return number(value, 10);
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 2;
  return number(value, Math.min(Math.max(digits, 2), 17));
}

const endOf = (end, error) => (Math.abs(end) === Number.MAX_VALUE ? "no bound" : toItsError(end, error));
const span = ({ interval, std_error }) => interval.map((end) => endOf(end, std_error)).join(" to ");

const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export function headline(result) {
  if (!result) return "";
  const { estimate, std_error, estimates, points, points_at } = result;
  if (estimate !== null) return `${toItsError(estimate, std_error)} ± ${number(std_error, 2)}`;
  if (estimates) return counted(Object.keys(estimates).length, "answer");
  if (!points) return "no estimate";
  if (!points_at) return `a curve of ${counted(points.length, "point")}`;
  return counted(points.length, points_at === "index" ? "item" : points_at.replace("_", " "));
}

export function callsSoFar(calls) {
  if (!calls) return "";
  const { made, failed, remaining } = calls;
  const parts = [counted(made, "call"), failed && `${failed.toLocaleString()} failed`, remaining && `about ${remaining.toLocaleString()} to go`];
  return parts.filter(Boolean).join(", ");
}

// Their examples come as one of the service's tables.
function failures({ count, probability }) {
  const chance = probability ? `; the model goes there with probability ${number(probability, 2)}` : "";
  return count.toLocaleString() + chance;
}

export function figures(result) {
  const noun = result.calls ? "call" : "sample";
  const lines = [
    [`${number(100 * result.confidence)}% interval`, result.interval && span(result)],
    ["relative error", result.relative_error && `${number(100 * result.relative_error, 2)}%${result.estimates || result.points ? " at worst" : ""}`],
    ["reliability index", Number.isFinite(result.reliability_index) && number(result.reliability_index)],
    ["method", [result.method.type, result.reason].filter(Boolean).join(": ")],
    ["work", `${counted(result.samples, noun)} in ${number(result.seconds, 2)} s`],
    [`failed ${noun}s`, result.failures?.count && failures(result.failures)],
    ["seed", `${result.seed}`],
  ];
  return lines.filter(([, value]) => value).flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
}

// What the first few items of a long list cannot tell.
function extent(items) {
  const count = items.length.toLocaleString();
  if (!items.every(Number.isFinite)) return `${count} items`;
  const [least, most, sum] = [Math.min, Math.max, (a, b) => a + b].map((join) => items.reduce((a, b) => join(a, b)));
  return `${count} items from ${number(least)} to ${number(most)}, mean ${number(sum / items.length)}`;
}

const lastOf = (states) => Object.entries(states).map(([name, values]) => [name, values.at(-1)]);
const stateOf = (components) => components.map(([name, value]) => `${name} ${value === null ? "none" : number(value, 10)}`).join(", ");

// A row for each move, with the wait before it, since hours may come after years, and what it changed.
function movesOf({ start, moves }) {
  const rows = moves.map(({ time, move, state }, n) => {
    const before = moves[n - 1] ?? { state: start };
    const changes = Object.entries(state).filter(([name, value]) => value !== before.state[name]);
    return [n ? `+ ${number(time - before.time)}` : number(time, 6), move, stateOf(changes)];
  });
  if (rows.length > MOVES_SHOWN) rows.splice(MOVES_SHOWN / 2, rows.length - MOVES_SHOWN, ["…", `${moves.length} moves in all`, ""]);
  return [["", "start", stateOf(Object.entries(start))], ...rows];
}

function brief(value) {
  if (value === null || value === undefined) return "none";
  if (typeof value === "number") return number(value);
  if (typeof value === "string") return value;
  if (Array.isArray(value)) return `[${[...value.slice(0, 5).map(brief), ...(value.length > 5 ? [`… ${extent(value)}`] : [])].join(", ")}]`;
  // The `times` of a vector of random length only count its items.
  if (Object.keys(value).join() === "times,values") return brief(value.values);
  if (Array.isArray(value.moves)) return `a path of ${value.moves.length - 1} moves, to ${stateOf(lastOf(value.states))}`;
  const keys = "ends" in value ? ["times", "jumps"] : Object.keys(value);
  return keys.map((key) => `${key} ${brief(value[key])}`).join(", ");
}

// A vector with an item for each row of a table is shown by its largest items, under their labels.
function labelled(value, labels) {
  if (!Array.isArray(labels) || !Array.isArray(value)) return brief(value);
  const rows = labels.map((label, n) => [label, value[n]]).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  const largest = rows.slice(0, 5).map(([label, item]) => `${label} ${brief(item)}`);
  return [...largest, ...(value.length > 5 ? [`… ${extent(value)}`] : [])].join(", ");
}

// A table as the service describes it, which scrolls by itself on a narrow screen.
export function described({ title, columns, rows }) {
  if (!rows.length) return [element("p", title)];
  const lines = [row(columns.map(({ head }) => head), "th"), ...rows.map((cells) => row(cells))];
  for (const line of lines) columns.forEach(({ is_text }, n) => line.cells[n].classList.toggle("number", !is_text));
  const frame = Object.assign(element("div", element("table", ...lines)), { className: "wide", tabIndex: 0 });
  return [element("h2", title), frame];
}

export function scenarioTables({ scenarios }) {
  const table = (title, heads, rows) => [element("h2", title), element("table", row(heads, "th"), ...rows.map((cells) => row(cells)))];
  const names = Object.keys(scenarios?.means ?? {}).slice(0, 50);
  const rows = names.map((name) => [name, ...[scenarios.means, scenarios.draws[0]].map((each) => labelled(each?.[name], scenarios.labels?.[name]))]);
  const way = scenarios?.likeliest;
  return [
    ...(rows.length ? table("How it happens", ["entry", "mean in the event", "one draw from it"], rows) : []),
    ...(way ? table(`The likeliest way of ${way.entry} (${Math.round(100 * way.share)}% of paths)`, ["time", "move", "leads to"], movesOf(way)) : []),
  ];
}

// Indented JSON, in which a list of numbers or texts, such as a table's column, takes one line.
export function asJson(value, indent = "") {
  const isNested = (item) => item !== null && typeof item === "object";
  if (!isNested(value) || (Array.isArray(value) && !value.some(isNested))) return JSON.stringify(value);
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const lines = Object.entries(value).map(([key, item]) => `${inner}${open === "{" ? `${JSON.stringify(key)}: ` : ""}${asJson(item, inner)}`);
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(job, url, hasToken) {
  const token = hasToken ? ' -H "Authorization: Bearer $RARECAST_TOKEN"' : "";
  return `curl ${forShell(`${url}v1/jobs?wait=60`)}${token} -H 'Content-Type: application/json' -d ${forShell(JSON.stringify(job))}`;
}

function forPython(value) {
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(forPython).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${forPython(key)}: ${forPython(item)}`).join(", ")}}`;
}

export const asPython = (job, url) => `import os

import rarecast

job = ${forPython(job)}
with rarecast.Client(${forPython(url)}, os.environ.get("RARECAST_TOKEN")) as client:
    result = client.submit(job).result()
print(result.estimate, result.interval)
`;
