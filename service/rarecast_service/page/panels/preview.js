// Charts of the model's plain draws, which follow the draft while they are in view.

import { $, counted, withCode } from "../dom.js";
import { showCharts } from "../figures.js";
import { post } from "../service.js";
import { complain, oneAtATime } from "../shell.js";

export function setUpPreview(editor, checker) {
  let shown = null;
  const say = (message) => $("draws-state").replaceChildren(...withCode(message));

  // Only the model is read, so a draft that has no question yet is drawn too.
  const refresh = oneAtATime(async () => {
    const draft = await checker.draft();
    if (!$("draws").checkVisibility() || draft.text === shown) return;
    say("Drawing from the model…");
    $("draws-charts").classList.add("stale");
    shown = null;
    try {
      const { draws, charts } = await post("page/drafts/draws", draft);
      if (draft.text !== editor.text) return;
      await showCharts($("draws-charts"), charts);
      $("draws-charts").classList.remove("stale");
      shown = draft.text;
      say(charts.length ? `${counted(draws, "ordinary draw")} of the model. A rare event is unlikely to be among them.` : "The model has nothing random to show.");
    } catch (error) {
      if (error.status === 401) complain(error);
      else say(`The model cannot be drawn. ${error.message}`);
    }
  });
  checker.addEventListener("checked", refresh);
  $("draws").addEventListener("open", refresh);
}
