const BANDS = [
  [0.05, "under 5%", "#8db7e0"],
  [0.15, "5 to 15%", "#a5d6c8"],
  [Infinity, "over 15%", "#f1d18a"],
];
const [SUSPECT, UNKNOWN, STOCK] = ["#ea9a90", "#9aa3ad", "#7a5aa6"];
const [LABELLED, MOST_DRAWN] = [40, 120];

function colourOf(flow) {
  return flow.suspect ? SUSPECT : flow.width === null ? UNKNOWN : BANDS.find(([limit]) => flow.relative < limit)[2];
}

function shape(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.textContent = text;
  return element;
}

// The centre line of a flow, and where its label goes.
function route(edge, x) {
  const ends = edge.legs.map((leg) => [x(leg.from), leg.from.y + leg.leaves, x(leg.to), leg.to.y + leg.enters]);
  const [x0, y0, x1, y1] = ends[0];
  if (!edge.back) {
    const curves = ends.map(([a, b, c, d]) => `C${(a + c) / 2},${b} ${(a + c) / 2},${d} ${c},${d}`);
    return { path: `M${x0},${y0}${curves.join("")}`, label: [(x0 + x1) / 2, (y0 + y1) / 2] };
  }
  const r = Math.min(edge.size / 2 + 10, (edge.depth - Math.max(y0, y1)) / 2);
  const turn = (dx, dy) => `a${r},${r} 0 0 1 ${dx * r},${dy * r}`;
  const path = `M${x0},${y0}h${edge.right}${turn(1, 1)}V${edge.depth - r}${turn(-1, 1)}H${x1 - edge.left}${turn(-1, -1)}V${y1 + r}${turn(1, -1)}h${edge.left}`;
  return { path, label: [(x0 + x1) / 2, edge.depth] };
}

function drawSankey(target, flows) {
  const labelled = flows.length <= LABELLED;
  const { nodes, edges } = layOut(flows, labelled);
  const ranks = Math.max(...nodes.map((node) => node.rank)) || 1;
  const spacing = labelled ? Math.min(260, Math.max(165, 960 / ranks)) : 70;
  const x = (node) => node.rank * spacing;
  target.replaceChildren();
  const svg = shape(target, "svg", { class: "sankey", role: "img" });
  const [bands, marks, words] = [0, 1, 2].map(() => shape(svg, "g", {}));

  for (const edge of [...edges].sort((a, b) => b.back - a.back)) {
    const { flow, size } = edge;
    const { path, label } = route(edge, x);
    const band = { d: path, fill: "none", stroke: colourOf(flow) };
    shape(bands, "path", { ...band, "stroke-width": size * (1 + Math.min(flow.relative, 1)), opacity: 0.3 });
    const main = shape(bands, "path", { ...band, "stroke-width": size, "stroke-dasharray": flow.width === null ? "5 4" : "none" });
    shape(main, "title", {}, `${flow.name}: ${flow.text}`);
    if (labelled) {
      const name = (flow.label || flow.name).slice(0, 28);
      shape(words, "text", { x: label[0], y: label[1] - 3 }, edge.back ? `← ${name}` : name);
      shape(words, "text", { x: label[0], y: label[1] + 11, class: "amount" }, flow.text);
    }
    if (edge.to.kind === "outside") {
      const [half, middle] = [size / 2 + 3, edge.to.y + edge.to.height / 2];
      shape(marks, "path", { d: `M${x(edge.to)},${middle - half}l${6 + half / 3},${half}l${-6 - half / 3},${half}z`, fill: colourOf(flow) });
    }
  }
  for (const node of nodes.filter(({ kind }) => kind === "process" || kind === "stock")) {
    const isStock = node.kind === "stock";
    shape(marks, "rect", { x: x(node) - 5, y: node.y, width: isStock ? 16 : 10, height: node.height, rx: 3, fill: isStock ? STOCK : "#2b3a4a" });
    shape(words, "text", { x: x(node), y: node.y - 7, class: "node" }, isStock ? "Stock" : node.name.slice(0, 30));
  }
  const box = svg.getBBox();
  const margin = 10 + Math.max(0, ...edges.filter((edge) => edge.back).map((edge) => edge.room / 2));
  svg.setAttribute("viewBox", `${box.x - margin} ${box.y - 10} ${box.width + 2 * margin} ${box.height + 10 + margin}`);
  Object.assign(svg.style, { maxWidth: `${box.width + 2 * margin}px`, minWidth: `${0.72 * box.width}px` });
}

function neighbourhood(flows) {
  const centre = flows.find((flow) => flow.suspect) ?? flows.reduce((a, b) => (Math.abs(b.width) > Math.abs(a.width) ? b : a));
  const chosen = new Set([centre]);
  const nodes = new Set([centre.source, centre.target]);
  for (const node of nodes) {
    if (node === null || node === "outside") continue;
    const touching = flows.filter((flow) => flow.source === node || flow.target === node);
    for (const flow of touching.slice(0, LABELLED)) chosen.add(flow), nodes.add(flow.source).add(flow.target);
    if (chosen.size >= LABELLED - 8) break;
  }
  return [...chosen];
}

PAINTERS.sankey = (section, { layers }) => {
  const titles = Object.keys(layers);
  const controls = add(section, "div");
  const layer = titles.length > 1 ? chooser(controls, "Flows", titles, () => chooseLayer()) : null;
  const indices = add(controls, "span");
  const [target, remark, key] = [add(section, "div", { className: "scroll" }), add(section, "p", { className: "muted" }), add(section, "p", { className: "key" })];
  let selects = [];

  const draw = () => {
    const all = layers[layer ? layer.value : titles[0]].filter((flow) => selects.every(([set, select]) => flow.members[set] === select.value));
    const flows = all.length > MOST_DRAWN ? neighbourhood(all) : all;
    remark.textContent = flows.length < all.length ? `Shown are ${flows.length} of ${all.length.toLocaleString("en")} flows, around a suspect one or else the largest.` : "";
    const entries = [...BANDS.map(([, text, colour]) => [text, colour]), ["suspect meter", SUSPECT], ["unknown, not to scale", UNKNOWN]];
    key.replaceChildren();
    for (const [text, colour] of entries.filter(([, colour]) => flows.some((flow) => colourOf(flow) === colour))) {
      const entry = add(key, "span");
      add(entry, "i").style.background = colour;
      entry.append(text);
    }
    drawSankey(target, flows);
  };
  const chooseLayer = () => {
    const flows = layers[layer ? layer.value : titles[0]];
    indices.replaceChildren();
    selects = Object.keys(flows[0].members).map((set) => [set, chooser(indices, set, [...new Set(flows.map((flow) => flow.members[set]))], draw)]);
    draw();
  };
  chooseLayer();
};
