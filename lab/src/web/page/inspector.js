// The panel for the cable or node that was clicked.

import { byId, call, html, nodeOf, rate } from "./common.js";

const STATES = { up: "up", cut: "cut", blackhole: "loses every frame", dark: "no carrier: a node is stopped" };
// What an empty field of the form means.
const UNSHAPED = { bw: "unlimited", delay: "0", loss: "0" };

function cableFacts({ ends, state, load, settings }) {
  const [a, b] = ends.map(nodeOf);
  const shaping = [...new Set(settings)].map((text) => text.replaceAll(",", ", ") || "none").join("; back: ");
  return [["state", STATES[state]], [`${a} → ${b}`, rate(load[0])], [`${b} → ${a}`, rate(load[1])], ["shaping", shaping]];
}

function nodeFacts(node) {
  const role = node.controller ? "controller" : node.gateware ? "gateware switch" : node.role;
  const { label, state, id, ports, ip, mac, kind, network } = node;
  const facts = { label, role, state, ID: id, ports, address: ip, MAC: mac, "front end": kind, network };
  return Object.entries(facts).filter(([, value]) => value !== null && value !== undefined);
}

export class Inspector {
  // `changed` is called when the lab has taken an order.
  constructor(drawing, changed) {
    Object.assign(this, { drawing, changed });
    for (const [id, action] of [["cut", "down"], ["blackhole", "blackhole"], ["mend", "up"]]) {
      byId(id).onclick = () => this.order("cable", { ends: this.cable.ends, action });
    }
    for (const action of ["kill", "start"]) {
      byId(action).onclick = () => this.order("node", { name: this.name, action });
    }
    byId("shape").onsubmit = (event) => {
      event.preventDefault();
      const fields = [...new FormData(event.target)].map(([key, value]) => `${key}=${value.trim() || UNSHAPED[key]}`);
      this.order("cable", { ends: this.cable.ends, action: "set", settings: fields.join(",") });
    };
  }

  get cable() {
    return this.drawing.byEnd.get(this.name);
  }

  // Takes a node's name, the name of a cable's end, or nothing.
  choose(name) {
    this.name = name;
    byId("refusal").textContent = "";
    const settings = new Map(this.cable?.settings[0].split(",").map((pair) => pair.split("=")));
    for (const key of Object.keys(UNSHAPED)) byId("shape").elements[key].value = settings.get(key) ?? "";
    this.show();
  }

  async order(name, body) {
    try {
      await call(name, body);
      byId("refusal").textContent = "";
      this.changed();
    } catch (error) {
      byId("refusal").textContent = error.message;
    }
  }

  show() {
    const [cable, node] = [this.cable, this.drawing.nodes.get(this.name)];
    this.drawing.markOnly("chosen", [cable, node]);
    byId("subject").textContent = cable ? `Cable ${cable.ends.join(" – ")}` : (node?.name ?? "Cable");
    byId("nothing").hidden = Boolean(cable || node);
    byId("cable-actions").hidden = !cable;
    byId("node-actions").hidden = !node;
    byId("cut").disabled = cable?.state === "cut";
    byId("blackhole").disabled = cable?.state === "blackhole";
    byId("mend").disabled = !["cut", "blackhole"].includes(cable?.state);
    byId("kill").disabled = node?.state === "stopped";
    byId("start").disabled = node?.state === "running";
    const facts = cable ? cableFacts(cable) : node ? nodeFacts(node) : [];
    byId("facts").replaceChildren(...facts.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
  }
}
