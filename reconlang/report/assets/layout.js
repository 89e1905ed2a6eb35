// Places a flowsheet in columns from left to right, with recycles returning underneath.
// Plotly's own Sankey clips wide recycles and cannot label a flow, so the layout is done here.

function buildGraph(flows) {
  const nodes = [];
  const named = new Map();
  const make = (kind, name) => nodes[nodes.push({ kind, name, ins: [], outs: [], rank: 0, y: 0 }) - 1];
  const end = (name) => (name === null ? make("stock") : name === "outside" ? make("outside") : named.get(name) ?? named.set(name, make("process", name)).get(name));
  const edges = flows.map((flow) => {
    const ends = [end(flow.source), end(flow.target)];
    const [from, to] = flow.width < 0 ? ends.reverse() : ends;
    const edge = { flow, from, to, back: false };
    from.outs.push(edge);
    to.ins.push(edge);
    return edge;
  });
  return { nodes, edges };
}

// A depth-first walk along the largest flows: an edge back to a node on the way is a recycle.
function assignColumns(nodes) {
  const size = (edges) => edges.reduce((sum, edge) => sum + edge.size, 0);
  const finished = [];
  const visit = (node) => {
    node.state = "open";
    for (const edge of [...node.outs].sort((a, b) => b.size - a.size)) {
      if (edge.to.state === "open") edge.back = true;
      else if (!edge.to.state) visit(edge.to);
    }
    node.state = "done";
    finished.push(node);
  };
  const sourcesFirst = (a, b) => Boolean(a.ins.length) - Boolean(b.ins.length) || size(b.outs) - size(a.outs);
  for (const node of [...nodes].sort(sourcesFirst)) if (!node.state) visit(node);
  for (const node of finished.reverse()) {
    for (const edge of node.outs) if (!edge.back) edge.to.rank = Math.max(edge.to.rank, node.rank + 1);
  }
  // Then each node moves up to those it feeds, where that shortens more edges than it lengthens.
  for (const node of finished.reverse()) {
    const onward = node.outs.filter((edge) => !edge.back && edge.to.kind === "process");
    const tied = node.ins.filter((edge) => !edge.back && edge.from.ins.length);
    if (onward.length > tied.length) node.rank = Math.min(...onward.map((edge) => edge.to.rank)) - 1;
  }
  for (const { outs, rank } of nodes) for (const { to } of outs) if (to.kind !== "process") to.rank = rank + 1;
  const first = Math.min(...nodes.map((node) => node.rank));
  for (const node of nodes) node.rank -= first;
}

// An edge that skips columns gets a waypoint in each, so that other nodes make room for it.
function addWaypoints(nodes, edges) {
  for (const node of nodes) Object.assign(node, { ins: [], outs: [] });
  for (const edge of edges) {
    const stops = [edge.from];
    for (let rank = edge.from.rank + 1; !edge.back && rank < edge.to.rank; rank++) {
      stops.push(nodes[nodes.push({ kind: "waypoint", ins: [], outs: [], rank, y: 0 }) - 1]);
    }
    edge.legs = stops.map((from, k) => ({ edge, from, to: stops[k + 1] ?? edge.to }));
    for (const leg of edge.legs) leg.from.outs.push(leg), leg.to.ins.push(leg);
  }
}

function placePorts(node) {
  for (const [legs, far, port] of [[node.ins, "from", "enters"], [node.outs, "to", "leaves"]]) {
    const middle = (leg) => (leg.edge.back ? 1e9 - leg.edge.lane : leg[far].y + leg[far].height / 2);
    legs.sort((a, b) => middle(a) - middle(b));
    let offset = (node.height - legs.reduce((sum, leg) => sum + leg.edge.room, 0)) / 2;
    for (const leg of legs) {
      leg[port] = offset + leg.edge.room / 2;
      offset += leg.edge.room;
    }
  }
}

function stackColumns(nodes, gap) {
  const columns = [];
  for (const node of nodes) {
    node.height = Math.max(...[node.ins, node.outs].map((legs) => legs.reduce((sum, leg) => sum + leg.edge.room, 0)));
    (columns[node.rank] ??= []).push(node);
  }
  for (let sweep = 0; sweep < 21; sweep++) {
    for (const column of (sweep % 2 ? [...columns].reverse() : columns).filter(Boolean)) {
      nodes.forEach(placePorts);
      for (const node of column) {
        const pulls = [
          ...node.ins.map((leg) => [leg, leg.from.y + leg.leaves - leg.enters]),
          ...node.outs.map((leg) => [leg, leg.to.y + leg.enters - leg.leaves]),
        ].filter(([leg]) => !leg.edge.back);
        const weight = pulls.reduce((sum, [leg]) => sum + leg.edge.size ** 2, 0);
        node.wanted = weight ? pulls.reduce((sum, [leg, y]) => sum + leg.edge.size ** 2 * y, 0) / weight : node.y;
      }
      column.sort((a, b) => a.wanted + a.height / 2 - b.wanted - b.height / 2);
      column.reduce((floor, node) => (node.y = Math.max(node.wanted, floor)) + node.height + gap, -Infinity);
      const pushed = column.reduce((sum, node) => sum + (node.y - node.wanted) * node.height ** 2, 0) / column.reduce((sum, node) => sum + node.height ** 2, 0);
      for (const node of column) node.y -= pushed;
    }
  }
  nodes.forEach(placePorts);
}

function layOut(flows, labelled) {
  const { nodes, edges } = buildGraph(flows);
  const widest = Math.max(...flows.map((flow) => Math.abs(flow.width ?? 0))) || 1;
  for (const edge of edges) {
    edge.size = edge.flow.width === null ? 2 : Math.max(1.5, ((labelled ? 56 : 26) * Math.abs(edge.flow.width)) / widest);
    edge.room = Math.max(edge.size * (1 + Math.min(edge.flow.relative, 1)) + 2, labelled ? 34 : 0);
  }
  assignColumns(nodes);
  const recycles = edges.filter((edge) => edge.back).sort((a, b) => a.from.rank - a.to.rank - (b.from.rank - b.to.rank));
  recycles.forEach((edge, lane) => (edge.lane = lane));
  addWaypoints(nodes, edges);
  stackColumns(nodes, labelled ? 30 : 20);
  for (const edge of recycles) {
    const within = (rank) => edge.to.rank - 1 <= rank && rank <= edge.from.rank + 1;
    const above = recycles.filter((other) => other.depth !== undefined && other.to.rank <= edge.from.rank && other.from.rank >= edge.to.rank);
    const floors = [...nodes.filter((node) => within(node.rank)).map((node) => node.y + node.height + 22), ...above.map((other) => other.depth + other.room / 2 + 4)];
    const beside = (end) => above.filter((other) => other[end].rank === edge[end].rank).reduce((sum, other) => sum + other.size + 12, 8);
    [edge.right, edge.left] = [beside("from"), beside("to")];
    edge.depth = Math.max(...floors) + edge.room / 2;
  }
  return { nodes, edges };
}
