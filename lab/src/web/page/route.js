// The paths between two hosts, as the sender holds them, and a packet that loses a tag at each switch.

import { byId, call, entry, html, milliseconds, nodeOf, portOf, rate, sleep, svg } from "./common.js";

const HOP_MS = 750;
const POP_MS = 450;
const TAG_WIDTH = 26;

// A path is the list of ends by which a frame leaves each node. All but the sender's are its tags.
const tagsOf = (path) => [...path.exits.slice(1).map(portOf), "ø"];
const keyOf = (path) => path?.exits.join(" ");

export class Route {
  paths = [];
  graph = [];

  constructor(drawing) {
    this.drawing = drawing;
    byId("from").onchange = byId("to").onchange = () => this.choose(this.from, this.to);
    byId("forget").onclick = () => this.choose("", "");
    byId("send").onclick = () => this.whileBusy("send", () => this.sendPacket());
    byId("traffic").onclick = () => this.whileBusy("traffic", () => this.sendTraffic());
  }

  get from() {
    return byId("from").value;
  }

  get to() {
    return byId("to").value;
  }

  // The path that the user clicked, or else the one that the sender puts first.
  get shown() {
    return this.paths.find((path) => keyOf(path) === this.preferred) ?? this.paths[0];
  }

  listHosts() {
    const hosts = [...this.drawing.nodes.values()].filter((node) => node.role === "host");
    const { from, to } = this;
    for (const id of ["from", "to"]) {
      byId(id).replaceChildren(new Option(`${id}…`, ""), ...hosts.map(({ name }) => new Option(name, name)));
    }
    this.choose(from, to);
  }

  // The first click picks the sender, and the second the receiver.
  pick(host) {
    if (this.from && !this.to && host !== this.from) this.choose(this.from, host);
    else this.choose(host, "");
  }

  choose(from, to) {
    [byId("from").value, byId("to").value] = [from, to];
    Object.assign(this, { paths: [], graph: [], preferred: undefined, drawn: undefined, question: undefined, asking: false, result: "", trouble: "" });
    this.drawing.markOnly("endpoint", [from, to].map((name) => this.drawing.nodes.get(name)));
    this.show();
    this.refresh();
  }

  // Asks the sender for its paths. An answer that a later question has overtaken is dropped.
  async refresh(evenIfAsking = false) {
    const { from, to } = this;
    if (!from || !to || (this.asking && !evenIfAsking)) return;
    const question = (this.question = {});
    this.asking = true;
    const answer = await call("paths", { from, to }).catch((error) => ({ paths: [], graph: [], trouble: error.message }));
    if (question !== this.question) return;
    const trouble = answer.paths.length ? "" : `${from} has no working path to ${to}`;
    Object.assign(this, { asking: false, trouble }, answer);
    this.show();
  }

  show() {
    const hint = !this.from ? "Click two hosts to see the paths between them." : !this.to ? "Now click the receiver." : "";
    byId("route-note").textContent = hint || this.trouble || this.result;
    byId("route-actions").hidden = Boolean(hint);
    // Buttons that are replaced under the pointer lose the click.
    const drawn = JSON.stringify([this.paths.map((path) => [path.exits, path.in_use]), this.graph, this.preferred]);
    if (drawn === this.drawn) return;
    this.drawn = drawn;
    byId("paths").replaceChildren(...this.paths.map((path) => html("li", {}, this.describe(path))));
    const cablesAt = (ends) => [...new Set(ends.map((end) => this.drawing.byEnd.get(end)))].filter(Boolean);
    const over = (name, ends) => cablesAt(ends).map((cable) => svg("path", { class: name, d: cable.curve, "data-ends": cable.ends.join(" ") }));
    const graph = [...this.graph, ...this.paths.flatMap((path) => path.exits)];
    const exits = this.shown?.exits ?? [];
    byId("overlay").replaceChildren(svg("g", { class: "band" }, ...over("graph", graph)), ...over("path", exits));
    this.drawing.markOnly("crossed", exits.map((exit) => this.drawing.nodes.get(nodeOf(exit))));
  }

  describe(path) {
    const tags = tagsOf(path).map((tag) => html("span", { class: "tag" }, tag));
    const state = [path.in_use && "in use", path.backup && "backup"].filter(Boolean).join(", ");
    const button = entry(path.exits.slice(1).map(nodeOf).join(" › "), [...tags, ` ${state}`], () => {
      this.preferred = keyOf(path) === this.preferred ? undefined : keyOf(path);
      this.show();
    });
    button.setAttribute("aria-current", path === this.shown);
    return button;
  }

  async whileBusy(id, work) {
    byId(id).disabled = true;
    await work().catch((error) => this.report(error.message));
    byId(id).disabled = false;
  }

  report(result) {
    this.result = result;
    this.show();
  }

  async sendTraffic() {
    this.report("Sending TCP for ten seconds…");
    const { bits_per_second } = await call("traffic", { from: this.from, to: this.to });
    this.report(`TCP delivered ${rate(bits_per_second)}.`);
  }

  // Sends a real echo, and then shows it on the path whose count of packets went up.
  async sendPacket() {
    await this.refresh(true);
    const before = new Map(this.paths.map((path) => [keyOf(path), path.packets]));
    const { round_trip_ms } = await call("ping", { from: this.from, to: this.to });
    await this.refresh(true);
    const path = this.paths.find((path) => path.packets > (before.get(keyOf(path)) ?? 0));
    this.preferred = keyOf(path);
    this.report(round_trip_ms === null ? "The echo was lost." : `The echo came back in ${milliseconds(round_trip_ms)}.`);
    if (path && round_trip_ms !== null) await this.animate(path);
    this.preferred = undefined;
  }

  async animate(path) {
    const tags = tagsOf(path).map((tag, index) =>
      svg(
        "g",
        {},
        svg("rect", { x: index * TAG_WIDTH, y: -10, width: TAG_WIDTH, height: 20, rx: 4 }),
        svg("text", { x: (index + 0.5) * TAG_WIDTH, y: 4 }, tag),
      ),
    );
    const row = svg("g", {}, ...tags);
    const packet = svg("g", { class: "packet" }, svg("g", { class: "mark" }, row));
    byId("effects").append(packet);
    for (const [hop, exit] of path.exits.entries()) {
      const cable = this.drawing.byEnd.get(exit);
      if (!cable || keyOf(path) !== this.preferred) break;
      // The first tag that is left rides on the cable.
      row.setAttribute("transform", `translate(${-(hop + 0.5) * TAG_WIDTH},0)`);
      await travel(packet, cable, cable.ends[0] === exit);
      tags[hop].classList.add("popped");
      await sleep(POP_MS);
    }
    packet.remove();
  }
}

async function travel(packet, cable, forward) {
  const wire = cable.element.querySelector(".wire");
  const start = performance.now();
  for (let share = 0; share < 1; await new Promise(requestAnimationFrame)) {
    share = Math.min(1, (performance.now() - start) / HOP_MS);
    const { x, y } = wire.getPointAtLength(wire.getTotalLength() * (forward ? share : 1 - share));
    packet.setAttribute("transform", `translate(${x},${y})`);
  }
}
