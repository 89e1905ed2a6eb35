const [BLUE, ORANGE, GREEN, RED, GREY] = ["#2a6fb0", "#d9822b", "#2e8b6e", "#c0392b", "#7d8894"];
const AXIS = { gridcolor: "#eef1f4", zeroline: false, linecolor: "#b8c1cb", automargin: true };
const PAINTERS = {};

// Plotly reads tags in its labels, and a user's text must stay text.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/%\{/g, "%\u200b{");

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function chooser(parent, title, options, changed) {
  const select = add(add(parent, "label", { textContent: title }), "select");
  options.forEach((option) => add(select, "option", { textContent: option, value: option }));
  select.addEventListener("change", changed);
  return select;
}

function plot(target, traces, layout, still = false) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2733" };
  const base = { font, margin: { l: 10, r: 10, t: 30, b: 10 }, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" } };
  return Plotly.react(target, traces, { ...base, ...layout }, { displayModeBar: false, responsive: true, staticPlot: still });
}

PAINTERS.adjustments = (section, { names, measured, series, flagged }) => {
  const offset = (k) => names.map((_, i) => i + (k - series.length / 2) * (0.62 / (series.length + 1)));
  const common = { mode: "markers", hovertemplate: "%{text}<extra>%{fullData.name}</extra>" };
  const bars = (color, array, arrayminus) => ({ type: "data", array, arrayminus, color, width: 0, thickness: 2 });
  const ones = names.map(() => 1);
  const traces = [
    { ...common, name: "Measured", x: names.map(() => 0), y: offset(0), text: measured.map(String), marker: { color: GREY, size: 7 }, error_x: bars(GREY, ones, ones) },
    ...series.map(({ name, value, low, high, raw }, k) => {
      const color = [BLUE, ORANGE, GREEN][k];
      const reach = bars(color, value.map((v, i) => high[i] - v), value.map((v, i) => v - low[i]));
      return { ...common, name, x: value, y: offset(k + 1), text: raw.map(String), marker: { color, size: 7 }, error_x: reach };
    }),
  ];
  const ticktext = names.map((name, i) => (flagged[i] ? `<span style="color:${RED}"><b>${plain(name)}</b></span>` : plain(name)));
  plot(add(section, "div"), traces, {
    height: 110 + names.length * (16 + 10 * series.length),
    xaxis: { ...AXIS, title: { text: "Distance from the measurement, in its sd" } },
    yaxis: { ...AXIS, tickvals: [...names.keys()], ticktext, range: [names.length - 0.4, -0.6], showgrid: false },
  });
};

PAINTERS.panels = (section, { panels }) => {
  const grid = add(section, "div", { className: "panels" });
  const cells = panels.map(() => add(grid, "div"));
  const paint = ({ title, traces, mark, top, flagged, ticks }, k) => {
    const color = flagged ? RED : BLUE;
    const drawn = traces.map(({ name, x, y, fill, bars }) =>
      bars ? { name, x, y, type: "bar", marker: { color } }
        : { name, x, y, mode: "lines", line: { color: fill ? color : ORANGE, width: 1.8 }, fill: fill ? "tozeroy" : "none", fillcolor: "rgba(42,111,176,.2)" });
    const line = { type: "line", x0: mark, x1: mark, yref: "paper", y0: 0, y1: 1, line: { dash: "dot", width: 1.5, color: "#1c2733" } };
    plot(cells[k], drawn, {
      title: { text: plain(title), font: { size: 13 }, x: 0.04, y: 0.95 },
      showlegend: false, bargap: 0.05, shapes: mark == null ? [] : [line],
      xaxis: { ...AXIS, nticks: 6, showline: true },
      yaxis: { ...AXIS, rangemode: "tozero", range: top && [0, top], showticklabels: Boolean(top || ticks), nticks: 4 },
    }, true);
  };
  // A few at a time, so that the page answers while they are drawn.
  const from = (first) => {
    panels.slice(first, first + 6).forEach((panel, k) => paint(panel, first + k));
    if (first + 6 < panels.length) setTimeout(() => from(first + 6));
  };
  from(0);
};

PAINTERS.series = (section, { axis, meters }) => {
  const select = chooser(section, "Meter", meters.map((meter) => meter.name), () => draw());
  const target = add(section, "div");
  const isDate = axis.every((label) => /^\d{4}-\d\d-\d\d/.test(label));
  const isNumber = axis.every((label) => label !== "" && Number.isFinite(Number(label)));
  const isDistinct = new Set(axis).size === axis.length;
  const x = !isDistinct ? axis.map((_, i) => i + 1) : isDate ? axis : isNumber ? axis.map(Number) : axis.map(plain);
  const draw = () => {
    const { measured, reconciled, correction } = meters[select.selectedIndex];
    const size = axis.length > 100 ? 3.5 : 7;
    plot(target, [
      { name: "Measured", x, y: measured, mode: "markers", marker: { color: GREY, size } },
      { name: "Reconciled", x, y: reconciled, mode: "lines", line: { color: BLUE, width: 1.5 } },
      { name: "Correction", x, y: correction, mode: "markers", marker: { color: ORANGE, size }, yaxis: "y2" },
    ], {
      height: 440, hovermode: "x",
      xaxis: { ...AXIS, anchor: "y2", nticks: 8, type: isDistinct && !isDate && !isNumber ? "category" : "-" },
      yaxis: { ...AXIS, domain: [0.38, 1] },
      yaxis2: { ...AXIS, domain: [0, 0.3], zeroline: true, zerolinecolor: GREY },
    });
  };
  draw();
};

function drawCharts() {
  for (const section of document.querySelectorAll(".chart")) {
    PAINTERS[section.dataset.kind](section, JSON.parse(section.querySelector(".data").textContent));
  }
}
