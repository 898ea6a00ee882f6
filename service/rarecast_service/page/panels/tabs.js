// The tabs beside the editor. A panel gets the event `open` when it comes into view.

import { $ } from "../dom.js";
import { ofThisTab } from "../storage.js";

const tabs = [...document.querySelectorAll("[role=tab]")];
const panelOf = (tab) => $(tab.getAttribute("aria-controls"));

function choose(chosen) {
  for (const tab of tabs) {
    Object.assign(tab, { ariaSelected: tab === chosen, tabIndex: tab === chosen ? 0 : -1 });
    panelOf(tab).hidden = tab !== chosen;
  }
  ofThisTab.set("panel", panelOf(chosen).id);
  panelOf(chosen).dispatchEvent(new Event("open"));
}

export function setUpTabs() {
  tabs.forEach((tab, n) => {
    tab.onclick = () => choose(tab);
    tab.onkeydown = (event) => {
      const next = { ArrowRight: (n + 1) % tabs.length, ArrowLeft: n - 1, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      tabs.at(next).focus();
      choose(tabs.at(next));
    };
  });
  choose(tabs.find((tab) => panelOf(tab).id === ofThisTab.get("panel")) ?? tabs[0]);
}
