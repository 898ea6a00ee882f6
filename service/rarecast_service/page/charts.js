// Draws the charts of `rarecast_spec.display.charts` with plotly.js. What to show is decided there.

import { element } from "./dom.js";

const MEANINGS = { answer: "--accent", ordinary: "--muted", ink: "--ink" };
// These can be told apart on light and on dark paper, and from the red of an event.
const EVENT = "#e0443e";
const OTHERS = ["#e8890c", "#2fa05a", "#9a6fd8", "#1fb0c0", "#a8765c", "#dd6fb5", "#a3a323"];
const SYMBOLS = {
  dot: "circle",
  speck: "circle",
  diamond: "diamond",
  cross: "x",
  up: "triangle-up",
  down: "triangle-down",
  left: "triangle-left",
  right: "triangle-right",
};
// In pixels.
const HEIGHT = 280;
const LEAD_HEIGHT = 360;
const HEIGHT_OF_A_ROW = 24;
const HEIGHT_OF_SLANTED_NAMES = 90;
// Names under a chart that are longer than this are slanted, so as not to run together.
const LONGEST_LEVEL_NAME = 8;
const CONFIG = { displayModeBar: false, showTips: false, typesetMath: false, doubleClick: false };

const STYLE = `
.charts { display: flex; flex-wrap: wrap; gap: 1.5rem 2rem; }
.charts > figure { flex: 1 1 24rem; min-width: 0; margin: 0; }
.charts > figure:first-child { flex-basis: 100%; }
.charts figcaption { overflow-wrap: anywhere; }
.charts figcaption > * { display: block; }
.charts figcaption small { color: var(--muted); }
.chart-plot { overflow: hidden; }
.chart-legend { display: flex; flex-wrap: wrap; gap: 0 1rem; margin: 0; padding: 0;
  list-style: none; font-size: 0.85em; overflow-wrap: anywhere; }
.chart-legend span { margin-right: 0.35em; }`;

let loading;
/** For each container: the charts that it was last given, and the width that they were drawn at. */
const drawn = new WeakMap();

/** Shows `charts` in `container`, in place of what it held. They follow its width and colours. */
export async function drawCharts(container, charts) {
  if (!drawn.has(container)) watch(container);
  drawn.set(container, { charts });
  await loadPlotly();
  await redraw(container);
}

function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = element("script");
    script.src = "static/plotly.min.js";
    script.onload = () => {
      document.head.append(element("style", STYLE));
      resolve();
    };
    script.onerror = () => {
      // The next call tries again.
      loading = undefined;
      script.remove();
      reject(new Error("The script that draws charts could not be loaded."));
    };
    document.head.append(script);
  });
  return loading;
}

function watch(container) {
  const refresh = () => {
    const { look } = drawn.get(container);
    if (look && container.isConnected && look !== lookOf(container)) redraw(container);
  };
  // Drawing changes the container's height, which the observer must not see in the same frame.
  new ResizeObserver(() => requestAnimationFrame(refresh)).observe(container);
  new MutationObserver(refresh).observe(document.documentElement, { attributes: true });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refresh);
}

function lookOf(container) {
  return JSON.stringify([container.clientWidth, themeOf(container)]);
}

/** A variable may hold any CSS, such as `light-dark()`, so each is read back as a plain colour. */
function themeOf(container) {
  const probe = container.appendChild(element("span"));
  const theme = {};
  for (const name of ["--ink", "--paper", "--muted", "--rule", "--accent"]) {
    probe.style.color = `var(${name})`;
    theme[name] = getComputedStyle(probe).color;
  }
  theme.font = getComputedStyle(probe).fontFamily;
  probe.remove();
  return theme;
}

function redraw(container) {
  const state = drawn.get(container);
  const figures = figuresIn(container, state.charts.length);
  const theme = themeOf(container);
  const drawings = state.charts.map((chart, n) => drawChart(figures[n], chart, theme, n === 0));
  state.look = lookOf(container);
  return Promise.all(drawings);
}

/** Figures are kept from one call to the next, so that an update neither flickers nor scrolls. */
function figuresIn(container, count) {
  let grid = container.querySelector(":scope > .charts");
  if (!grid) {
    grid = element("div.charts");
    container.replaceChildren(grid);
  }
  while (grid.children.length > count) {
    Plotly.purge(grid.lastChild.querySelector(".chart-plot"));
    grid.lastChild.remove();
  }
  while (grid.children.length < count) {
    const figure = grid.appendChild(element("figure"));
    const [plot, legend] = [element("div.chart-plot"), element("ul.chart-legend")];
    figure.append(element("figcaption"), plot, legend);
  }
  return grid.children;
}

function drawChart(figure, chart, theme, isLead) {
  const [caption, plot, legend] = figure.children;
  const notes = chart.notes.map((note) => element("small", note));
  caption.replaceChildren(element("strong", chart.title), ...notes);
  const named = chart.marks.filter((mark) => mark.inLegend);
  legend.replaceChildren(...named.map((mark) => legendItem(mark, theme)));
  plot.hidden = !chart.marks.length;
  plot.setAttribute("role", "img");
  plot.setAttribute("aria-label", [chart.title, ...chart.notes].join(" "));
  // A hidden container has no width. It is drawn when it gets one.
  if (plot.hidden || !plot.clientWidth) return Plotly.purge(plot);
  const traces = chart.marks.flatMap((mark) => tracesOf(mark, chart, theme));
  const layout = layoutOf(chart, theme, plot.clientWidth, isLead);
  plot.style.height = `${layout.height}px`;
  return Plotly.react(plot, traces, layout, CONFIG);
}

function legendItem(mark, theme) {
  const lines = { dashed: "╍╍", filled: "■" };
  const points = { diamond: "◆", cross: "✕", up: "▲", down: "▼", left: "◀", right: "▶" };
  const sign = mark.kind === "line" ? (lines[mark.style] ?? "━━") : (points[mark.style] ?? "●");
  const swatch = element("span", sign);
  swatch.style.color = colourOf(mark, theme);
  swatch.ariaHidden = "true";
  const item = element("li", mark.name);
  item.prepend(swatch);
  return item;
}

/** plotly reads tags, entities and %{} templates in any text. */
function escaped(text) {
  return text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`).replaceAll("\n", "<br>");
}

function colourOf({ colour }, theme) {
  if (colour === "event") return EVENT;
  if (typeof colour === "string") return theme[MEANINGS[colour]];
  return colour ? OTHERS[(colour - 1) % OTHERS.length] : theme["--accent"];
}

function layoutOf(chart, theme, width, isLead) {
  const isSlanted =
    chart.x.hasNames && chart.x.tickLabels.some((name) => name.length > LONGEST_LEVEL_NAME);
  const usual = isLead ? Math.min(LEAD_HEIGHT, Math.max(width * 0.75, HEIGHT)) : HEIGHT;
  const height = chart.y.hasNames ? 120 + HEIGHT_OF_A_ROW * chart.y.ticks.length : usual;
  return {
    width,
    height: height + (isSlanted ? HEIGHT_OF_SLANTED_NAMES : 0),
    margin: { l: 10, r: 16, t: 10, b: 10 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: theme["--ink"], family: theme.font, size: 12 },
    xaxis: { ...axisOf(chart.x, theme), tickangle: isSlanted ? -35 : "auto" },
    yaxis: axisOf(chart.y, theme),
    showlegend: false,
    barmode: "overlay",
    // A finger on a chart then scrolls the page, and a tap shows a value.
    dragmode: false,
    hovermode: "closest",
    hoverdistance: 40,
    hoverlabel: {
      bgcolor: theme["--paper"],
      bordercolor: theme["--muted"],
      font: { color: theme["--ink"], family: theme.font },
    },
  };
}

function axisOf(scale, theme) {
  return {
    type: scale.isLog ? "log" : "linear",
    range: scale.isLog ? scale.limits.map(Math.log10) : [...scale.limits],
    tickmode: "array",
    tickvals: scale.ticks,
    ticktext: scale.tickLabels.map(escaped),
    ticklabelstandoff: 4,
    title: { text: escaped(scale.label), standoff: 8, font: { size: 12 } },
    gridcolor: theme["--rule"],
    linecolor: theme["--muted"],
    showline: true,
    zeroline: false,
    fixedrange: true,
    automargin: true,
  };
}

function tracesOf(mark, chart, theme) {
  const colour = colourOf(mark, theme);
  const own = { x: mark.x, y: mark.y, hoverinfo: "text", hovertext: tipsOf(mark, chart) };
  const trace = { ...own, ...LOOKS[mark.kind](mark, colour) };
  if (!mark.interval) return [trace];
  if (mark.kind === "line") return [band(mark, colour), trace];
  return [trace, whiskers(mark, mark.kind === "bars" ? theme["--ink"] : colour)];
}

const LOOKS = {
  line: ({ style, colour }, color) => ({
    mode: "lines",
    line: {
      color,
      width: { thin: 1, filled: 0 }[style] ?? 2,
      dash: style === "dashed" ? "6px,4px" : "solid",
    },
    opacity: { thin: 0.6, filled: colour === "ordinary" ? 0.55 : 0.3 }[style] ?? 1,
    ...(style === "filled" && { fill: "toself", fillcolor: color, hoveron: "points" }),
  }),
  points: ({ style, colour }, color) => ({
    mode: "markers",
    marker: { color, symbol: SYMBOLS[style], size: style === "speck" ? 4 : 8 },
    opacity: style === "speck" || colour === "ordinary" ? 0.6 : 1,
    cliponaxis: false,
  }),
  bars: (_, color) => ({
    type: "bar",
    orientation: "h",
    width: 0.7,
    marker: { color, opacity: 0.75 },
  }),
};

/** The places of a mark that have an interval, as [place, low, high], in runs with no gap. */
function stretchesOf({ x, y, along, interval: [lows, highs] }) {
  const stretches = [[]];
  (along === "y" ? x : y).forEach((place, n) => {
    const ends = [place, lows[n], highs[n]];
    if (ends.includes(null)) stretches.push([]);
    else stretches.at(-1).push(ends);
  });
  return stretches;
}

/** A trace through some shapes, each a list of [place, value], with a gap after each. */
function traceThrough(shapes, along) {
  const corners = shapes.flatMap((shape) => [...shape, [null, null]]);
  const [places, values] = [0, 1].map((n) => corners.map((corner) => corner[n]));
  const [x, y] = along === "y" ? [places, values] : [values, places];
  return { x, y, mode: "lines", hoverinfo: "skip" };
}

function band(mark, fillcolor) {
  const outlines = stretchesOf(mark).map((stretch) => [
    ...stretch.map(([place, low]) => [place, low]),
    ...stretch.map(([place, , high]) => [place, high]).reverse(),
  ]);
  const look = { fill: "toself", fillcolor, opacity: 0.2, line: { width: 0 } };
  return { ...traceThrough(outlines, mark.along), ...look };
}

function whiskers(mark, color) {
  const pairs = stretchesOf(mark)
    .flat()
    .map(([place, low, high]) => [
      [place, low],
      [place, high],
    ]);
  return { ...traceThrough(pairs, mark.along), line: { color, width: 1.5 } };
}

/** A mark with no words of its own shows its name and its two coordinates. */
function tipsOf(mark, chart) {
  if (typeof mark.tips === "string") return escaped(mark.tips);
  if (mark.tips) return mark.tips.map(escaped);
  const coordinate = ({ label, power }, value) =>
    `${label ? `${label}: ` : ""}${written(value)}${power ? ` × 1e${power}` : ""}`;
  return mark.x.map((x, n) => {
    const lines = [mark.name, coordinate(chart.x, x), coordinate(chart.y, mark.y[n])];
    return escaped(lines.filter(Boolean).join("\n"));
  });
}

function written(value) {
  return value && Math.abs(value) < 1e-4 ? value.toExponential() : String(value);
}
