// Shows the view that the address names, and keeps it up to date.

import { Refusal, get, jobPath, post, request } from "./service.js";
import { asCurl, asJson, asPython, callsSoFar, described, element, figures, headline, row, scenarioTables } from "./wording.js";

const $ = (id) => document.getElementById(id);
const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
const hasEnded = (record) => !["queued", "running"].includes(record.state);
const address = new URL(".", location.href).href;

let visit = 0; // A view stops polling once another has begun.
let current = null; // The record of the job that is shown.

function reveal(view) {
  if (!$(view).hidden) return;
  for (const id of ["sign-in", "editor", "list", "job"]) $(id).hidden = id !== view;
  $(view).querySelector("h1").focus();
}

function notify(message) {
  $("notice").textContent = message;
  $("notice").hidden = !message;
}

function complain(error) {
  if (error.status !== 401) {
    return notify(error instanceof Refusal ? error.message : "The service does not answer.");
  }
  visit++;
  notify(sessionStorage.getItem("token") ? "That token was not accepted." : "");
  reveal("sign-in");
}

// An event handler that shows its action's failure as a notice.
const guarded = (action) => (event) => {
  event.preventDefault();
  notify("");
  Promise.resolve().then(action).catch(complain);
};

// Repeats a step until it returns true. It outlasts a service that is restarting.
async function poll(step, milliseconds) {
  const began = visit;
  let failed = false;
  while (began === visit) {
    try {
      const isDone = await step(() => began === visit);
      if (failed) notify("");
      if (isDone) return;
      failed = false;
    } catch (error) {
      if (began === visit) complain(error);
      if (error.status < 500) return;
      failed = true;
    }
    await pause(milliseconds);
  }
}

async function showCluster() {
  const { connected, workers, running_jobs, queued_jobs } = await get("v1/cluster");
  const cluster = connected ? `${workers.length} worker${workers.length === 1 ? "" : "s"}` : "no scheduler";
  $("cluster").textContent = `${cluster} · ${running_jobs} running · ${queued_jobs} queued`;
}

function showList(cursor) {
  let shown = "";
  poll(async (isWanted) => {
    const page = await get(`v1/jobs${cursor ? `?cursor=${encodeURIComponent(cursor)}` : ""}`);
    const lines = page.items.map((item) => [item.id, item.job.name, item.state, headline(item.result), item.created_at]);
    // Rebuilding the rows would take the keyboard's focus from them.
    if (!isWanted() || JSON.stringify(lines) === shown || $("jobs").contains(document.activeElement)) return;
    shown = JSON.stringify(lines);
    const rows = lines.map(([id, name, state, estimate, created]) => {
      const link = Object.assign(element("a", name || id), { href: `#/jobs/${id}` });
      return row([link, state, estimate, new Date(created).toLocaleString()]);
    });
    $("jobs").replaceChildren(...(rows.length ? rows : [row(["There are no jobs yet."])]));
    Object.assign($("older"), { hidden: !page.next, href: `#/jobs?${page.next}` });
  }, 2000);
}

function showRecord(record) {
  current = record;
  const { result } = record;
  $("name").textContent = record.job.name || `Job ${record.id}`;
  const state = [record.state, record.waiting, record.error].filter(Boolean).join(": ");
  if ($("state").textContent !== state) $("state").textContent = state;
  Object.assign($("progress"), { value: record.progress, hidden: hasEnded(record) });
  $("calls").textContent = callsSoFar(record.calls);
  $("estimate").textContent = headline(result);
  $("warnings").replaceChildren(...(result?.warnings ?? []).map((w) => element("li", element("code", w.code), ` ${w.message}`)));
  $("figures").replaceChildren(...(result ? figures(result) : []));
  $("tables").replaceChildren(...(result ? scenarioTables(result) : []));
  $("cancel").hidden = hasEnded(record);
  $("refine").hidden = !hasEnded(record) || record.state === "failed";
  // An error names that remedy only where it would help.
  $("bound").hidden = !record.error?.includes("`on_nan: bound`");
  $("download").hidden = !result;
  // Offers a third of the error, which takes about ten times the work.
  if (hasEnded(record)) $("tighter").value = +((result?.relative_error || 0.03) / 3).toPrecision(1);
  reveal("job");
}

function showJob(id) {
  current = null;
  $("job").hidden = $("plot").hidden = $("copied").hidden = true;
  $("answers").replaceChildren();
  let job = null;
  poll(async (isWanted) => {
    // A job may be megabytes long, and does not change.
    const record = await get(`${jobPath(id)}?job=${!job}`);
    job = record.job ??= job;
    if (isWanted()) showRecord(record);
    return hasEnded(record);
  }, 400);
  // Repeats a step while the job has a result, and once more after it has ended.
  const follow = (step) =>
    poll(async (isWanted) => {
      const isLast = current && hasEnded(current);
      if (!current?.result) return isLast;
      await step(isWanted);
      if (!isLast) await pause(1000);
      return isLast;
    }, 200);
  follow(async (isWanted) => {
    const tables = await get(`page/jobs/${id}/tables`);
    if (isWanted()) $("answers").replaceChildren(...tables.flatMap(described));
  });
  follow(async (isWanted) => {
    const picture = await (await request(`${jobPath(id)}/plot?columns=${innerWidth < 700 ? 1 : 2}`)).blob();
    if (!isWanted()) return;
    URL.revokeObjectURL($("plot").src);
    Object.assign($("plot"), { src: URL.createObjectURL(picture), hidden: false });
  });
}

function route() {
  visit++;
  notify("");
  poll(showCluster, 3000);
  const [, isList, id, cursor] = location.hash.match(/^#\/(jobs)(?:\/(\w+)|\?(\d+))?$/) ?? [];
  if (id) return showJob(id);
  reveal(isList ? "list" : "editor");
  if (isList) showList(cursor);
}

async function submit() {
  $("faults").replaceChildren();
  try {
    location.hash = `#/jobs/${(await post("v1/jobs", $("source").value)).id}`;
  } catch (error) {
    if (!error.errors?.length) throw error;
    $("faults").append(...error.errors.map(({ field, message }) => element("li", element("code", field), ` ${message}`)));
  }
}

function copy(text) {
  Object.assign($("copied"), { textContent: text, hidden: false });
  // Only a secure page has a clipboard. Elsewhere the text is left selected.
  getSelection().selectAllChildren($("copied"));
  navigator.clipboard?.writeText(text).catch(() => {});
}

function download() {
  const file = new Blob([JSON.stringify(current.result, null, 2)], { type: "application/json" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: `${current.id}.json` }).click();
}

async function refine(changes) {
  location.hash = `#/jobs/${(await post(`${jobPath(current.id)}/refine`, JSON.stringify(changes))).id}`;
}

$("editor").onsubmit = guarded(submit);
$("source").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("editor").requestSubmit();
};
$("sign-in").onsubmit = guarded(() => {
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
  route();
});
$("refine").onsubmit = guarded(() => refine({ relative_error: Number($("tighter").value.replace(",", ".")) || $("tighter").value }));
$("bound").onclick = guarded(() => refine({ on_nan: "bound" }));
$("cancel").onclick = guarded(() => post(`${jobPath(current.id)}/cancel`));
$("download").onclick = download;
$("curl").onclick = () => copy(asCurl(current.job, address, Boolean(sessionStorage.getItem("token"))));
$("python").onclick = () => copy(asPython(current.job, address));
$("edit").onclick = () => {
  $("source").value = asJson(current.job);
  location.hash = "#/";
};
addEventListener("hashchange", route);
route();

const examples = await (await fetch("examples.json")).json();
$("examples").append(...Object.keys(examples).map((name) => element("option", name)));
$("examples").value = "ruin.yaml";
$("examples").onchange = () => ($("source").value = examples[$("examples").value]);
$("source").value ||= examples["ruin.yaml"];
