// What the views share: which of them is shown, notices, and polling while one is.

import { $, element, withCode } from "./dom.js";

const VIEWS = ["sign-in", "editor", "list", "job", "sweep"];

let visit = 0; // A view stops polling once another has begun.

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

export function beginVisit() {
  visit++;
  notify("");
}

export function reveal(view, title) {
  document.title = `${title} · Rarecast`;
  if (!$(view).hidden) return;
  for (const id of VIEWS) $(id).hidden = id !== view;
  for (const id of ["editor", "list"]) $(`to-${id}`).ariaCurrent = id === view ? "page" : null;
  $(view).querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

export function notify(message) {
  $("notice").replaceChildren(...withCode(message));
  $("notice").hidden = !message;
}

export function complain(error) {
  if (error.status !== 401) return notify(error.message);
  visit++;
  notify(sessionStorage.getItem("token") ? "That token was not accepted." : "");
  reveal("sign-in", "Sign in");
}

// An event handler that shows its action's failure: in the `place` for it, or else as a notice.
export const guarded = (action, place) => async (event) => {
  event?.preventDefault();
  notify("");
  place?.replaceChildren();
  try {
    await action();
  } catch (error) {
    if (!place || error.status === 401) return complain(error);
    place.replaceChildren(element("p.alarm", ...withCode(error.message)));
  }
};

// Repeats a step until it returns true. It outlasts a service that is restarting.
export async function poll(step, milliseconds) {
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

// Runs one task at a time. Calls that come during a run are served by one more run after it.
// A request is left to end and is not aborted, which would cost the service a warm process.
export function oneAtATime(task) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await task();
      }
    } finally {
      isRunning = false;
    }
  };
}
