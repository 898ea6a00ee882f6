// The view of the latest jobs.

import { $, counted, element, link, row } from "../dom.js";
import { get } from "../service.js";
import { poll, reveal } from "../shell.js";

function lineOf({ id, title, user, state, headline, warnings, created_at }) {
  const whose = user ? [element("small", ` by ${user}`)] : [];
  const doubts = warnings ? [" ", element("span.badge.warned", counted(warnings, "warning"))] : [];
  return row([
    element("span", link(`#/jobs/${id}`, title), ...whose),
    element(`span.badge.${state}`, state),
    element("span", headline.replace("+/-", "±"), ...doubts),
    new Date(created_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  ]);
}

export function showList(cursor) {
  reveal("list", "Jobs");
  let known = "";
  poll(async (isWanted) => {
    const page = await get(`page/jobs?${new URLSearchParams({ known, ...(cursor && { cursor }) })}`);
    if (!page || !isWanted()) return;
    known = page.version;
    const focused = $("jobs").contains(document.activeElement) && document.activeElement.hash;
    const none = row([element("span", "There are no jobs yet. ", link("#/", "Write one."))]);
    $("jobs").replaceChildren(...(page.items.length ? page.items.map(lineOf) : [none]));
    [...$("jobs").querySelectorAll("a")].find(({ hash }) => hash === focused)?.focus({ preventScroll: true });
    Object.assign($("older"), { hidden: !page.next, href: `#/jobs?${page.next}` });
  }, 2000);
}
