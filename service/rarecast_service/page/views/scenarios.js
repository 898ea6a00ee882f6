// The tables of how the event happens: each entry's mean in it, and a chain's likeliest way.

import { described } from "../dom.js";

// About a screen. A longer way loses its middle.
const MOVES_SHOWN = 20;

function number(value, digits = 4) {
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e9) ? value.toExponential(digits - 1) : `${+value.toPrecision(digits)}`;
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

export function scenarioTables({ scenarios }) {
  const table = (title, heads, rows) => described({ title, columns: heads.map((head) => ({ head, is_text: true })), rows });
  const names = Object.keys(scenarios?.means ?? {}).slice(0, 50);
  const rows = names.map((name) => [name, ...[scenarios.means, scenarios.draws[0]].map((each) => labelled(each?.[name], scenarios.labels?.[name]))]);
  const way = scenarios?.likeliest;
  return [
    ...(rows.length ? table("How it happens", ["entry", "mean in the event", "one draw from it"], rows) : []),
    ...(way ? table(`The likeliest way of ${way.entry} (${Math.round(100 * way.share)}% of paths)`, ["time", "move", "leads to"], movesOf(way)) : []),
  ];
}
