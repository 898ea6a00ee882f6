// Charts in a container that is hidden while it has none, so that plotly is loaded only for some.

import { drawCharts } from "./charts.js";

export async function showCharts(container, charts) {
  container.hidden = !charts.length;
  if (charts.length) await drawCharts(container, charts);
}
