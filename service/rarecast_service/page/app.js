// Shows the view that the address names.

import { $, counted, setText } from "./dom.js";
import { get } from "./service.js";
import { beginVisit, guarded, poll } from "./shell.js";
import { showJob } from "./views/job.js";
import { showList } from "./views/list.js";
import { showSweep } from "./views/sweep.js";
import { showWorkbench } from "./views/workbench.js";

async function showCluster() {
  const { connected, workers, running_jobs, queued_jobs } = await get("v1/cluster");
  const cluster = connected ? counted(workers.length, "worker") : "no scheduler";
  setText($("cluster"), `${cluster} · ${running_jobs} running · ${queued_jobs} queued`);
}

function route() {
  beginVisit();
  poll(showCluster, 3000);
  const [, isList, id, cursor] = location.hash.match(/^#\/(jobs)(?:\/(\w+)|\?(\d+))?$/) ?? [];
  const [, sweep] = location.hash.match(/^#\/sweep\?(.*)$/) ?? [];
  if (id) showJob(id);
  else if (isList) showList(cursor);
  else if (sweep) showSweep(new URLSearchParams(sweep));
  else showWorkbench();
}

$("sign-in").onsubmit = guarded(() => {
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
  route();
});
addEventListener("hashchange", route);
route();
