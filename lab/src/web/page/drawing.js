// The picture of the fabric: a circle for each switch, a square for each host, and cables that show their load.

import { byId, nodeOf, svg } from "./common.js";

// Less than this is the fabric's own probing, not traffic.
const IDLE_BITS_PER_SECOND = 500e3;

// The curve of a cable. `bow` keeps parallel cables apart, and is the size of a loop.
export function curve(a, b, bow) {
  if (a === b) return `M${a.x},${a.y}c${2 * bow},${-bow} ${2 * bow},${bow} 0,0`;
  const reach = (2 * bow) / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
  const [x, y] = [(a.x + b.x) / 2 + (b.y - a.y) * reach, (a.y + b.y) / 2 - (b.x - a.x) * reach];
  return `M${a.x},${a.y}Q${x},${y} ${b.x},${b.y}`;
}

function drawNode(node, uprightNames) {
  const isHost = node.role === "host";
  const below = uprightNames ? { transform: "rotate(-90)", x: -12, y: 3.5 } : { y: 21 };
  const mark = svg(
    "g",
    { class: "mark" },
    svg("circle", { class: "halo", r: isHost ? 10 : 14 }),
    isHost
      ? svg("rect", { class: "shape", x: -5.5, y: -5.5, width: 11, height: 11, rx: 2 })
      : svg("circle", { class: "shape", r: 10 }),
    svg("text", isHost ? below : { y: -17 }, node.name),
  );
  const attributes = { class: `node ${node.role}`, "data-name": node.name, transform: `translate(${node.at.x},${node.at.y})` };
  const element = svg("g", attributes, svg("title", {}, node.label ?? node.ip ?? node.name), mark);
  element.classList.toggle("controller", node.controller === true);
  return element;
}

function drawCable(cable) {
  const attributes = { class: "cable", "data-ends": cable.ends.join(" ") };
  const paths = ["grip", "wire"].map((name) => svg("path", { class: name, d: cable.curve }));
  return svg("g", attributes, svg("title", {}, cable.ends.join(" – ")), ...paths);
}

export class Drawing {
  nodes = new Map();
  cables = [];
  // Each cable under the names of both its ends.
  byEnd = new Map();

  draw({ nodes, cables, upright_names }) {
    this.nodes = new Map(nodes.map((node) => [node.name, { ...node, element: drawNode(node, upright_names) }]));
    this.cables = cables;
    for (const cable of cables) {
      const [a, b] = cable.ends.map((end) => this.nodes.get(nodeOf(end)).at);
      cable.curve = curve(a, b, cable.bow);
      cable.element = drawCable(cable);
    }
    this.byEnd = new Map(cables.flatMap((cable) => cable.ends.map((end) => [end, cable])));
    byId("fabric").classList.toggle("upright", upright_names);
    byId("cables").replaceChildren(...cables.map((cable) => cable.element));
    byId("nodes").replaceChildren(...[...this.nodes.values()].map((node) => node.element));
  }

  update({ nodes, cables }) {
    [...this.nodes.values()].forEach((node, index) => {
      node.state = nodes[index];
      for (const state of ["stopped", "paused"]) node.element.classList.toggle(state, node.state === state);
    });
    this.cables.forEach((cable, index) => {
      const { state, load, limits, element } = Object.assign(cable, cables[index]);
      const busiest = Math.max(...load);
      const isFull = load.some((bits, way) => limits[way] !== null && bits > 0.85 * limits[way]);
      const isLoaded = isFull || busiest > IDLE_BITS_PER_SECOND;
      const classes = { cut: state === "cut", blackhole: state === "blackhole", dark: state === "dark", loaded: isLoaded, full: isFull };
      for (const [name, applies] of Object.entries(classes)) element.classList.toggle(name, applies);
      const width = isLoaded ? `${Math.round(3 + 2 * Math.max(0, Math.log10(busiest / IDLE_BITS_PER_SECOND)))}px` : "";
      if (element.style.getPropertyValue("--width") !== width) element.style.setProperty("--width", width);
    });
  }

  // Gives a class to these nodes or cables, and takes it from all others.
  markOnly(name, items) {
    for (const element of byId("view").querySelectorAll(`:is(.node, .cable).${name}`)) element.classList.remove(name);
    for (const item of items) item?.element.classList.add(name);
  }
}
