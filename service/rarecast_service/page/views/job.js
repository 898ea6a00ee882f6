// The view of one job, which follows it until it has ended.

import { $, counted, described, element, setText, warningItems, withCode } from "../dom.js";
import { showCharts } from "../figures.js";
import { asPercent, numberIn } from "../numbers.js";
import { address, get, jobPath, post } from "../service.js";
import { guarded, pause, poll, reveal } from "../shell.js";
import { asCurl, asPython } from "./snippets.js";
import { editCopy } from "./workbench.js";

const hasEnded = (record) => !["queued", "running"].includes(record.state);

let current = null; // The record of the job that is shown.

function callsSoFar({ made, failed, remaining }) {
  const parts = [counted(made, "call"), failed && `${failed.toLocaleString()} failed`, remaining && `about ${remaining.toLocaleString()} to go`];
  return parts.filter(Boolean).join(", ");
}

const definitions = (rows) => rows.flatMap(([label, text]) => [element("dt", label.replace("+/-", "±")), element("dd", ...withCode(text))]);

function showRecord(record, title) {
  current = record;
  const { result, state } = record;
  setText($("name"), title);
  setText($("state"), state);
  $("state").className = `badge ${state}`;
  Object.assign($("progress"), { value: record.progress, hidden: hasEnded(record) });
  setText($("stage"), [record.waiting, record.stage, record.calls && callsSoFar(record.calls)].filter(Boolean).join(" · "));
  $("error").replaceChildren(...withCode(record.error ?? ""));
  $("error").hidden = !record.error;
  $("warnings").replaceChildren(...warningItems(result?.warnings ?? []));
  $("cancel").hidden = hasEnded(record);
  $("refine").hidden = !hasEnded(record) || state === "failed";
  // An error names that remedy only where it would help.
  $("bound").hidden = !record.error?.includes("`on_nan: bound`");
  $("download").hidden = !result;
  // Offers a third of the error, which takes about ten times the work.
  if (hasEnded(record)) $("tighter").value = asPercent((result?.relative_error || 0.03) / 3);
  reveal("job", title);
}

function showSummary({ headline, odds, rows = [], details = [], scenarios = [] }, record) {
  setText($("estimate"), headline?.replace("+/-", "±") ?? (hasEnded(record) ? "No estimate" : "No estimate yet"));
  setText($("odds"), odds ?? "");
  $("headline").classList.toggle("awaited", !headline);
  $("figures").replaceChildren(...definitions(rows.filter(([label]) => label !== "estimate")));
  $("details").replaceChildren(...definitions(details));
  $("more").hidden = !details.length;
  $("tables").replaceChildren(...scenarios.flatMap(described));
}

export function showJob(id) {
  current = null;
  $("job").hidden = $("copied").hidden = true;
  $("answers").replaceChildren();
  showCharts($("plot"), []);
  const path = `page/jobs/${id}`;
  let [job, title, worded] = [null, null, null];
  poll(async (isWanted) => {
    // A job may be megabytes long, and does not change.
    const record = await get(`${jobPath(id)}?job=${!job}`);
    job = record.job ??= job;
    const edition = `${record.state} ${record.result?.seconds}`;
    const summary = edition === worded ? null : await get(`${path}/summary?job=${!title}`);
    if (!isWanted()) return true;
    [worded, title] = [edition, title ?? summary.title];
    if (summary) showSummary(summary, record);
    showRecord(record, title);
    return hasEnded(record);
  }, 400);

  // Shows a part of the result whenever that has changed, but no more than once a second.
  function follow(part, show) {
    let shown = null;
    poll(async (isWanted) => {
      const [isLast, edition] = [current && hasEnded(current), worded];
      if (!current?.result || edition === shown) return isLast;
      const answer = await get(`${path}/${part}`);
      if (isWanted()) await show(answer);
      shown = edition;
      if (!isLast) await pause(1000);
      return isLast;
    }, 200);
  }
  follow("tables", (tables) => $("answers").replaceChildren(...tables.flatMap(described)));
  follow("charts", (charts) => showCharts($("plot"), charts));
}

function copy(text) {
  Object.assign($("copied"), { textContent: text, hidden: false });
  $("copied").scrollIntoView({ block: "nearest" });
  // Only a secure page has a clipboard. Elsewhere the text is left selected.
  getSelection().selectAllChildren($("copied"));
  navigator.clipboard?.writeText(text).catch(() => {});
}

function download() {
  const file = new Blob([JSON.stringify(current.result, null, 2)], { type: "application/json" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: `${current.id}.json` }).click();
}

async function refine(changes) {
  location.hash = `#/jobs/${(await post(`${jobPath(current.id)}/refine?job=false`, changes)).id}`;
}

$("refine").onsubmit = guarded(() => refine({ relative_error: numberIn($("tighter").value) }));
$("bound").onclick = guarded(() => refine({ on_nan: "bound" }));
$("cancel").onclick = guarded(() => post(`${jobPath(current.id)}/cancel?job=false`));
$("edit").onclick = guarded(async () => editCopy(await get(`page/jobs/${current.id}/draft`)));
$("download").onclick = download;
$("curl").onclick = () => copy(asCurl(current.job, address, Boolean(sessionStorage.getItem("token"))));
$("python").onclick = () => copy(asPython(current.job, address));
