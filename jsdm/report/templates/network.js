// The network explorer. Names enter the page through textContent only, so they stay text.
(() => {
  "use strict";
  const $ = (id) => document.getElementById(id);
  const data = JSON.parse($("network-data").textContent);
  const svg = $("network");
  const [width, height] = data.size;
  const SHAPES = ["M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0", "M-5-5h10v10h-10z", "M0-7l7 12h-14z", "M0-7l7 7-7 7-7-7z"];
  const view = { zoom: 1, x: width / 2, y: height / 2 };
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = "italic 11px system-ui, sans-serif";
  const nameWidths = data.short.map((name) => ruler.measureText(name).width);
  let picked = null;
  let dragged = 0;

  const level = () => data.levels[$("level").value];
  const network = () => level()[$("kind").value];
  const colouring = () => [level().communities, ...data.traits][$("colour").value];
  const plain = (text) => text.toLowerCase().replace(/[\s_]+/g, " ").trim();
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

  function element(tag, attributes, text) {
    const made = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    if (text !== undefined) made.textContent = text;
    return made;
  }

  function symbol(code) {
    const blank = colouring().blank.includes(code);
    const turn = Math.floor(code / data.palette.length) % SHAPES.length;
    const fill = blank ? "white" : data.palette[code % data.palette.length];
    return element("path", { d: SHAPES[blank ? 0 : turn], fill });
  }

  function position(species) {
    const [x, y] = level().points[species];
    return [width / 2 + view.zoom * (x - view.x), height / 2 + view.zoom * (y - view.y)];
  }

  function shownEdges() {
    const least = Number($("threshold").value);
    return network().edges.filter((edge) => Math.abs(edge[2]) >= least);
  }

  function foundSpecies() {
    if (picked !== null) return new Set([picked]);
    const wanted = plain($("search").value);
    if (!wanted) return null;
    return new Set([...data.species.keys()].filter((j) => plain(data.species[j]).includes(wanted)));
  }

  function edgeLine([j, k, weight, support], lit, thinning) {
    const [[x1, y1], [x2, y2]] = [position(j), position(k)];
    const line = element("line", { x1, y1, x2, y2 });
    const share = Math.abs(weight / network().edges[0][2]);
    line.setAttribute("stroke-width", 0.2 + 4.5 * share * (lit ? thinning : 0.3));
    line.setAttribute("stroke-opacity", (0.15 + 0.6 * Math.sqrt(share)) * Math.sqrt(thinning));
    line.classList.toggle("negative", weight < 0);
    line.classList.toggle("dimmed", !lit);
    const about = `${weight.toFixed(3)}, support ${support.toFixed(2)}`;
    line.append(element("title", {}, `${data.species[j]} and ${data.species[k]}: ${about}`));
    return line;
  }

  function nodeMark(species, found, lit) {
    const scale = Math.min(1, Math.max(0.5, view.zoom * Math.sqrt(120 / data.species.length)));
    const transform = `translate(${position(species)}) scale(${scale})`;
    const node = element("g", { class: "node", transform, "data-species": species });
    node.classList.toggle("found", found);
    node.classList.toggle("dimmed", !lit);
    const firmness = level().firmness[species];
    node.classList.toggle("doubtful", $("colour").value === "0" && firmness > 0 && firmness < data.firm);
    node.append(symbol(colouring().codes[species]), element("title", {}, data.species[species]));
    return node;
  }

  // Name the species in this order, leaving out any name that would cover an earlier one or a node.
  function names(order, found) {
    const dots = order.length <= 300 || view.zoom > 2 ? order.map(position) : [];
    const taken = [];
    const texts = [];
    for (const species of order) {
      const [middle, y] = position(species);
      if (middle < 0 || middle > width || y < 0 || y > height) continue;
      const half = (nameWidths[species] * (found?.has(species) ? 1.15 : 1)) / 2 + 1;
      const x = Math.min(Math.max(middle, half), width - half);
      if (taken.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 15)) continue;
      const covers = ([a, b]) => Math.abs(a - x) < half + 3 && Math.abs(b - y - 14) < 8;
      if (!found?.has(species) && dots.some(covers)) continue;
      taken.push({ x, y, half });
      texts.push(element("text", { x, y: y + 18, class: found?.has(species) ? "found" : "" }, data.short[species]));
      if (texts.length === 70) break;
    }
    return texts;
  }

  function status(edges, linked, found, litEdges) {
    let text = `${counted(edges.length, "edge")} among ${linked} of ${data.species.length} species.`;
    if (edges.length < network().total) text += ` The whole network has ${counted(network().total, "edge")}.`;
    if (found?.size === 1) {
      const [species] = found;
      const partners = litEdges.slice(0, 6).map(([j, k, weight]) => `${data.species[j + k - species]} (${weight.toFixed(3)})`);
      text += ` ${data.species[species]} has ${counted(network().degrees[species], "link")}`;
      text += partners.length ? `, the strongest with ${partners.join(", ")}.` : ".";
      const { communities, firmness } = level();
      const own = communities.classes[communities.codes[species]];
      if (firmness[species]) text += ` It is in community ${own} in ${Math.round(100 * firmness[species])}% of draws.`;
    } else if (found) {
      text += found.size ? ` ${found.size} species match.` : " No species matches.";
    }
    return text;
  }

  function draw() {
    const edges = shownEdges();
    const found = foundSpecies();
    const isLit = ([j, k]) => !found || found.has(j) || found.has(k);
    const litEdges = edges.filter(isLit);
    const strength = new Map([...(found ?? [])].map((species) => [species, 1e6]));
    for (const [j, k, weight] of litEdges) {
      for (const end of [j, k]) strength.set(end, (strength.get(end) ?? 0) + Math.abs(weight));
    }
    const order = [...strength.keys()].sort((a, b) => strength.get(b) - strength.get(a));
    const thinning = Math.min(1, Math.sqrt(80 / litEdges.length));
    svg.replaceChildren(
      ...edges.map((edge) => edgeLine(edge, isLit(edge), thinning)).reverse(),
      ...data.species.map((_, j) => nodeMark(j, Boolean(found?.has(j)), strength.has(j))),
      ...names(order, found),
    );
    const linked = new Set(edges.flatMap(([j, k]) => [j, k])).size;
    $("threshold-value").textContent = Number($("threshold").value).toFixed(3);
    $("status").textContent = status(edges, linked, found, litEdges);
  }

  function drawLegend() {
    const entries = colouring().classes.map((name, code) => {
      const entry = document.createElement("span");
      const icon = element("svg", { viewBox: "-8 -8 16 16" });
      icon.append(symbol(code));
      entry.append(icon, name);
      return entry;
    });
    $("legend").replaceChildren(...entries);
    draw();
  }

  function chooseNetwork() {
    const most = Math.ceil(Math.abs(network().edges[0]?.[2] ?? 0) * 1000) / 1000;
    Object.assign($("threshold"), { min: 0, max: most, value: 0 });
    drawLegend();
  }

  function move(zoom, across = 0, down = 0) {
    const within = (value, size) => Math.min(Math.max(value, size / 2 / view.zoom), size - size / 2 / view.zoom);
    view.zoom = Math.min(Math.max(view.zoom * zoom, 1), 16);
    view.x = within(view.x - across / view.zoom, width);
    view.y = within(view.y - down / view.zoom, height);
    svg.style.touchAction = view.zoom > 1 ? "none" : "";
    draw();
  }

  function pick(event) {
    if (dragged > 4) return;
    const node = event.target.closest(".node");
    picked = node && Number(node.dataset.species) !== picked ? Number(node.dataset.species) : null;
    draw();
  }

  function drag(event) {
    if (event.buttons !== 1 || view.zoom === 1) return;
    dragged += Math.hypot(event.movementX, event.movementY);
    const scale = width / svg.clientWidth;
    if (dragged > 4) move(1, event.movementX * scale, event.movementY * scale);
  }

  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  $("level").append(...data.levels.map(({ name }, number) => new Option(name, number)));
  $("colour").append(...[data.levels[0].communities, ...data.traits].map(({ name }, number) => new Option(name, number)));
  $("kind").addEventListener("change", chooseNetwork);
  $("level").addEventListener("change", chooseNetwork);
  $("colour").addEventListener("change", drawLegend);
  $("threshold").addEventListener("input", draw);
  $("search").addEventListener("input", () => {
    picked = null;
    draw();
  });
  $("zoom-in").addEventListener("click", () => move(1.6));
  $("zoom-out").addEventListener("click", () => move(1 / 1.6));
  svg.addEventListener("pointerdown", () => (dragged = 0));
  svg.addEventListener("pointermove", drag);
  svg.addEventListener("click", pick);
  chooseNetwork();
})();
