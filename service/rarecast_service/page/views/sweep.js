// The view of a sweep. Its address names the field, and each value with its job.

import { $, counted, described, link, setText } from "../dom.js";
import { showCharts } from "../figures.js";
import { get, jobPath, post } from "../service.js";
import { guarded, poll, reveal } from "../shell.js";

let unfinished = [];

function tableOf({ table, job_of_each_row }) {
  const rows = table.rows.map(([value, ...cells], n) => [link(`#/jobs/${job_of_each_row[n]}`, value), ...cells]);
  return described({ ...table, rows });
}

export function showSweep(query) {
  const [name, field, count] = [query.get("name"), query.get("field"), query.getAll("job").length];
  const title = name ? `${name}, by ${field}` : `A sweep of ${field}`;
  setText($("sweep-name"), title);
  for (const id of ["sweep-table", "sweep-question", "sweep-progress"]) $(id).replaceChildren();
  $("sweep-cancel").hidden = true;
  showCharts($("sweep-charts"), []);
  reveal("sweep", title);
  poll(async (isWanted) => {
    const sweep = await get(`page/sweep?${query}`);
    if (!sweep || !isWanted()) return false;
    ({ unfinished } = sweep);
    setText($("sweep-progress"), unfinished.length ? `${count - unfinished.length} of ${count} ended` : `${counted(count, "job")} ended`);
    $("sweep-progress").classList.toggle("running", unfinished.length > 0);
    $("sweep-cancel").hidden = !unfinished.length;
    setText($("sweep-question"), sweep.questions.join("; "));
    $("sweep-table").replaceChildren(...tableOf(sweep));
    await showCharts($("sweep-charts"), sweep.charts);
    query.set("known", sweep.version);
    return !unfinished.length;
  }, 1000);
}

$("sweep-cancel").onclick = guarded(() => Promise.all(unfinished.map((id) => post(`${jobPath(id)}/cancel?job=false`))));
