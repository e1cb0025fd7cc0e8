// Keeps the page up to date with the lab, and passes each click to the part that it is for.

import { byId, call, count, sleep } from "./common.js";
import { Drawing } from "./drawing.js";
import { Inspector } from "./inspector.js";
import { Replay } from "./replay.js";
import { Route } from "./route.js";
import { Viewport } from "./viewport.js";

const POLL_MS = 500;

const known = { revision: 0, events: 0 };
const viewport = new Viewport();
const drawing = new Drawing();
const route = new Route(drawing);
const replay = new Replay(drawing);
let wake = () => {};
const inspector = new Inspector(drawing, () => wake());

function redraw(picture) {
  const hosts = picture.nodes.filter((node) => node.role === "host").length;
  const sizes = [count(picture.nodes.length - hosts, "switch", "switches"), count(hosts, "host"), count(picture.cables.length, "cable")];
  document.title = `${picture.lab} · DumbNet`;
  byId("source").textContent = picture.source.split("/").at(-1);
  byId("summary").textContent = `lab ${picture.lab}: ${sizes.join(", ")}`;
  drawing.draw(picture);
  viewport.resize(picture.size);
  route.listHosts();
}

function update(state) {
  if (state.drawing) redraw(state.drawing);
  Object.assign(known, { revision: state.revision, events: state.next_event });
  drawing.update(state);
  inspector.show();
  replay.record(state.events);
  route.refresh();
}

byId("fabric").onclick = ({ target }) => {
  if (viewport.dragged) return;
  const name = target.closest(".node")?.dataset.name;
  if (drawing.nodes.get(name)?.role === "host") route.pick(name);
  inspector.choose(name ?? target.closest(".cable")?.dataset.ends.split(" ")[0]);
};

document.onkeydown = ({ key }) => {
  if (key !== "Escape") return;
  replay.leave();
  inspector.choose(undefined);
};

for (;;) {
  // A page that nobody sees costs the lab nothing.
  if (!document.hidden || known.revision === 0) {
    const state = await call("state", known).catch(() => null);
    document.body.classList.toggle("offline", state === null);
    byId("connection").textContent = state ? "live" : "the lab or the server has ended";
    if (state) update(state);
  }
  await Promise.race([sleep(POLL_MS), new Promise((resolve) => (wake = resolve))]);
}
