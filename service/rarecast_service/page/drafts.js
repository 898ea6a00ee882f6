// The drafts in this browser. A text becomes one when it is first changed, and stays until discarded.

import { bulky, lasting, ofThisTab } from "./storage.js";

const DRAFT = "draft ";
// A table that no draft names may be about to get one in another tab, or its draft may come back.
const MILLISECONDS_UNCLAIMED = 24 * 3600 * 1000;

const newId = () => `${Date.now()} ${Math.random().toString(36).slice(2)}`;

// Drafts that the browser had no room for. They last as long as the page.
const unsaved = new Map();
const tablesAtHand = new Map();

const read = (id) => unsaved.get(id) ?? lasting.get(DRAFT + id);

// `tables` has, for each file that the text may name, the key of its columns.
// `example` is that which it began as. It has no `id` until it is changed.
let current = { id: null, text: "", tables: {}, example: null };

export const currentDraft = () => current;
export const areAllSaved = () => !unsaved.size && [...tablesAtHand.values()].every(({ isSaved }) => isSaved);

// The newest first.
export function allDrafts() {
  const ids = lasting.keys().flatMap((key) => (key.startsWith(DRAFT) ? [key.slice(DRAFT.length)] : []));
  return [...new Set([...ids, ...unsaved.keys()])].map(read).filter(Boolean).sort((a, b) => b.changed - a.changed);
}

export function openDraft(draft) {
  current = { id: null, tables: {}, example: null, ...draft };
  ofThisTab.set("open", { id: current.id, example: current.example });
}

// What this tab had open before it was reloaded, or else the newest draft.
export function lastOpened() {
  const last = ofThisTab.get("open");
  if (last?.example && !last.id) return { example: last.example };
  return (last?.id && read(last.id)) || allDrafts()[0];
}

export function saveDraft(changes) {
  const stored = current.id && read(current.id);
  // If another tab has changed it since, this one goes on in a copy, so that neither loses its text.
  const isOurs = current.id && (!stored || stored.text === current.text);
  openDraft({ ...current, ...changes, id: isOurs ? current.id : newId(), changed: Date.now() });
  if (lasting.set(DRAFT + current.id, current)) unsaved.delete(current.id);
  else unsaved.set(current.id, current);
}

export function discardDraft() {
  unsaved.delete(current.id);
  lasting.remove(DRAFT + current.id);
}

// Keeps a table beside the draft, under a name that no other of its tables has. Returns that name.
export async function attachTable(file, columns) {
  let name = file;
  for (let copy = 2; Object.hasOwn(current.tables, name); copy++) name = `${file} ${copy}`;
  const key = newId();
  saveDraft({ tables: { ...current.tables, [name]: key } });
  const table = { columns, isSaved: false };
  tablesAtHand.set(key, table);
  table.isSaved = await bulky.set(key, columns);
  return name;
}

// The draft as the service takes it, with the tables that its text still names.
export async function draftToSend(files) {
  const { text, tables } = current;
  const named = Object.entries(tables).filter(([file]) => files.includes(file));
  const found = await Promise.all(named.map(async ([file, key]) => [file, tablesAtHand.get(key)?.columns ?? (await bulky.get(key))]));
  return { text, tables: Object.fromEntries(found.filter(([, columns]) => columns)) };
}

export function forgetUnclaimedTables() {
  const claimed = new Set(allDrafts().flatMap(({ tables }) => Object.values(tables)));
  return bulky.keepOnly((key) => claimed.has(key) || Date.now() - parseInt(key) < MILLISECONDS_UNCLAIMED);
}
