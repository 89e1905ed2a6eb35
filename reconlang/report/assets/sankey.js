const BANDS = [
  [0.05, "under 5%", "rgba(42,111,176,.62)"],
  [0.15, "5 to 15%", "rgba(98,170,196,.58)"],
  [Infinity, "over 15%", "rgba(232,186,92,.65)"],
];
const [SUSPECT, UNKNOWN, STOCK] = ["rgba(192,57,43,.62)", "rgba(160,168,176,.4)", "#7a5aa6"];
const [LABELLED, MOST_DRAWN] = [40, 120];

function colourOf(flow) {
  return flow.suspect ? SUSPECT : flow.width === null ? UNKNOWN : BANDS.find(([limit]) => flow.relative < limit)[2];
}

// A flow between processes passes through a thin node of its own, which carries its label and keeps
// parallel flows apart. One that crosses the boundary, or enters a stock, ends in such a node.
function sankeyTrace(flows, labelled) {
  const nodes = { label: [], color: [] };
  const links = { source: [], target: [], value: [], color: [], customdata: [] };
  const node = (label, color) => (nodes.color.push(color), nodes.label.push(label) - 1);
  const processes = new Map();
  const process = (name) => processes.get(name) ?? processes.set(name, node(`<b>${plain(name)}</b>`, "#2b3a4a")).get(name);
  const widest = Math.max(...flows.map((flow) => Math.abs(flow.width ?? 0))) || 1;

  for (const flow of flows) {
    const colour = colourOf(flow);
    const isStock = flow.target === null;
    const caption = `${plain(flow.label || flow.name)}${isStock ? " (stock)" : ""}<br>${plain(flow.text)}`;
    const own = () => node(labelled ? caption : "", isStock ? STOCK : colour);
    const end = (name) => (name === null || name === "outside" ? own() : process(name));
    const isInside = ![flow.source, flow.target].some((name) => name === null || name === "outside");
    const path = [end(flow.source), ...(isInside && (labelled || flow.source === flow.target) ? [own()] : []), end(flow.target)];
    if (flow.width < 0) path.reverse();
    path.slice(1).forEach((to, k) => {
      links.source.push(path[k]);
      links.target.push(to);
      links.value.push(Math.max(Math.abs(flow.width ?? 0) / widest, flow.width === null ? 0.03 : 0.004));
      links.color.push(colour);
      links.customdata.push(caption);
    });
  }
  return {
    type: "sankey", arrangement: "snap",
    textfont: { size: 11.5, color: "#1c2733", shadow: "0 0 2px #fff, 0 0 3px #fff, 0 0 4px #fff" },
    node: { ...nodes, pad: labelled ? 30 : 8, thickness: 7, line: { width: 0 }, hoverinfo: "none", align: "center" },
    link: { ...links, hovertemplate: "%{customdata}<extra></extra>" },
  };
}

PAINTERS.sankey = (section, { layers }) => {
  const titles = Object.keys(layers);
  const controls = add(section, "div");
  const layer = titles.length > 1 ? chooser(controls, "Flows", titles, () => chooseLayer()) : null;
  const indices = add(controls, "span");
  const [target, remark, key] = [add(section, "div"), add(section, "p", { className: "muted" }), add(section, "p", { className: "key" })];
  let selects = [];

  const draw = () => {
    const all = layers[layer ? layer.value : titles[0]].filter((flow) => selects.every(([set, select]) => flow.members[set] === select.value));
    const flows = all.length > MOST_DRAWN ? [...all].sort((a, b) => Math.abs(b.width) - Math.abs(a.width)).slice(0, MOST_DRAWN) : all;
    remark.textContent = flows.length < all.length ? `Shown are the ${flows.length} largest of ${all.length.toLocaleString("en")} flows.` : "";
    const entries = [...BANDS.map(([, text, colour]) => [text, colour]), ["suspect meter", SUSPECT], ["unknown, not to scale", UNKNOWN]];
    key.replaceChildren();
    for (const [text, colour] of entries.filter(([, colour]) => flows.some((flow) => colourOf(flow) === colour))) {
      const entry = add(key, "span");
      add(entry, "i").style.background = colour;
      entry.append(text);
    }
    const height = Math.min(760, 300 + 20 * flows.length);
    plot(target, [sankeyTrace(flows, flows.length <= LABELLED)], { height, margin: { l: 20, r: 20, t: 30, b: 30 } });
  };
  const chooseLayer = () => {
    const flows = layers[layer ? layer.value : titles[0]];
    indices.replaceChildren();
    selects = Object.keys(flows[0].members).map((set) => [set, chooser(indices, set, [...new Set(flows.map((flow) => flow.members[set]))], draw)]);
    draw();
  };
  chooseLayer();
};
