// The view in which a job is written: the editor, its drafts and examples, and the tools beside it.

import { $, button, element, option } from "../dom.js";
import * as drafts from "../drafts.js";
import { Checker } from "../editor/checking.js";
import { Completion } from "../editor/completion.js";
import { Editor } from "../editor/editor.js";
import { outline } from "../editor/outline.js";
import { Vocabulary } from "../editor/vocabulary.js";
import { setUpFit } from "../panels/fit.js";
import { setUpHelp } from "../panels/help.js";
import { setUpPreview } from "../panels/preview.js";
import { setUpSweep } from "../panels/sweep.js";
import { setUpTable } from "../panels/table.js";
import { setUpTabs } from "../panels/tabs.js";
import { get, post } from "../service.js";
import { complain, guarded, notify, reveal } from "../shell.js";

const FIRST_EXAMPLE = "ruin.yaml";
const BLANK = "a blank job";
const BLANK_TEXT = "name: My job\nmodel:\n  X: {type: normal, mean: 0, sd: 1}\nestimate:\n  probability: X > 4\n";
// A draft's name is near its top, and there may be many long drafts.
const CHARACTERS_READ_FOR_A_TITLE = 5000;
const LONGEST_TITLE = 60;
const NO_ROOM = "This browser has no room to keep your draft, or does not allow it. Copy the text before you leave, or discard old drafts.";

const editor = new Editor($("source"), $("lines"));
const checker = new Checker(editor);
let examples = {};
let isSetUp = null;
let shownId = null; // Of the draft that the controls show.

function titleOf({ text }) {
  const { root } = outline(text.slice(0, CHARACTERS_READ_FOR_A_TITLE));
  const question = root.get("estimate")?.parts[0];
  const title = root.get("name")?.text || (question?.text && `${question.key}: ${question.text}`) || "Untitled";
  return title.slice(0, LONGEST_TITLE);
}

function listDrafts() {
  const current = drafts.currentDraft();
  const when = ({ changed }) => new Date(changed).toLocaleString([], { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });
  const saved = drafts.allDrafts().map((draft) => option(draft.id, `${titleOf(draft)} · ${when(draft)}`));
  const none = Object.assign(option("", saved.length ? `${saved.length} kept` : "none yet"), { disabled: true });
  $("drafts").replaceChildren(...(current.id ? [] : [none]), ...saved);
  $("drafts").value = current.id ?? "";
}

function showDrafts() {
  const current = drafts.currentDraft();
  shownId = current.id;
  listDrafts();
  $("discard").disabled = !current.id;
  // Once it is changed it is no longer the example, which can then be chosen again.
  $("examples").value = current.id ? "" : current.example;
}

function remark(...parts) {
  $("remark").replaceChildren(...parts);
  $("remark").hidden = !parts.length;
}

function open(draft) {
  drafts.openDraft(draft);
  editor.load(draft.text);
  checker.startAfresh();
  remark();
  showDrafts();
}

const exampleNamed = (name) => ({ text: examples[name] ?? BLANK_TEXT, example: name });

// Opens a text that is not yet a draft, and says where the draft that was open has gone.
function openInstead(draft) {
  const left = drafts.currentDraft();
  open(draft);
  if (left.id) remark("Your draft ", element("q", titleOf(left)), " is kept under Drafts. ", button("button.quiet", "Back to it", () => open(left)));
}

function save() {
  drafts.saveDraft({ text: editor.text });
  if (!drafts.areAllSaved()) notify(NO_ROOM);
  if (shownId !== drafts.currentDraft().id) showDrafts();
}

function discard() {
  const discarded = drafts.currentDraft();
  drafts.discardDraft();
  open(drafts.allDrafts()[0] ?? exampleNamed(FIRST_EXAMPLE));
  const undo = () => {
    open(discarded);
    save();
    listDrafts();
  };
  remark("The draft ", element("q", titleOf(discarded)), " was discarded. ", button("button.quiet", "Undo", undo));
}

async function run() {
  if ($("run").ariaBusy === "true") return;
  $("run").ariaBusy = true;
  const draft = await checker.draft();
  // A job that names tables is first made whole, and what is then refused has lost its lines.
  let hasItsLines = true;
  try {
    const job = checker.files.length ? await post("page/drafts/job", draft) : draft.text;
    hasItsLines = job === draft.text;
    location.hash = `#/jobs/${(await post("v1/jobs?job=false", job)).id}`;
  } catch (error) {
    if (!error.errors?.length) throw error;
    if (draft.text === editor.text) checker.showFaults(error.errors.map((each) => (hasItsLines ? each : { ...each, line: null })));
    $("faults").scrollIntoView({ block: "nearest" });
  } finally {
    $("run").ariaBusy = false;
  }
}

async function setUp() {
  const last = drafts.lastOpened();
  if (last?.id) open(last);
  const [schema, functions] = await Promise.all([
    get("job.schema.json"),
    get("static/editor/functions.json"),
    get("examples.json").then((texts) => (examples = texts)),
  ]);
  const vocabulary = new Vocabulary(schema, functions);
  new Completion(editor, vocabulary);
  setUpHelp(editor, vocabulary);
  const choose = Object.assign(option("", "choose one"), { disabled: true });
  $("examples").append(choose, option(BLANK), ...Object.keys(examples).map((name) => option(name)));
  // Someone may have begun to type already.
  if (!drafts.currentDraft().id) open(exampleNamed(last?.example ?? FIRST_EXAMPLE));
  showDrafts();
  setUpTabs();
  drafts.forgetUnclaimedTables();
}

// It is tried again if the service was away.
const setUpOnce = () =>
  (isSetUp ??= setUp().catch((error) => {
    isSetUp = null;
    throw error;
  }));

export function showWorkbench() {
  reveal("editor", "New job");
  if (isSetUp) checker.checkSoon(0);
  else setUpOnce().catch(complain);
}

// Opens a job's `text` and `tables` as a new draft.
export async function editCopy({ text, tables }) {
  await setUpOnce();
  openInstead({ text });
  for (const [file, columns] of Object.entries(tables)) await drafts.attachTable(file, columns);
  save();
  location.hash = "#/";
}

editor.addEventListener("change", save);
checker.addEventListener("checked", () => document.activeElement !== $("drafts") && listDrafts());
$("drafts").onchange = () => open(drafts.allDrafts().find(({ id }) => id === $("drafts").value) ?? drafts.currentDraft());
$("examples").onchange = () => openInstead(exampleNamed($("examples").value));
$("discard").onclick = discard;
$("draft").onsubmit = guarded(run);
$("source").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("draft").requestSubmit();
};
addEventListener("beforeunload", (event) => drafts.areAllSaved() || event.preventDefault());
setUpPreview(editor, checker);
setUpTable(editor);
setUpFit(editor);
setUpSweep(editor, checker);
