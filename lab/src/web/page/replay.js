// Plays recorded events in slow motion: discovery, or what followed a change to a cable or a node.

import { byId, call, count, entry, html, milliseconds, nodeOf, svg } from "./common.js";
import { curve } from "./drawing.js";

const CAUSES_KEPT = 8;
const STEPS_KEPT = 20000;
// What comes later than this after a cause is no longer its effect.
const AFTERMATH_MS = 5000;
// A replay takes about this long, whatever it took in the lab.
const PLAYING_MS = 12000;
const MARKS = ["found", "latest", "culprit", "alarmed", "told", "patched", "moved"];
const MARK_OF_EVENT = { carrier: "alarmed", alarm: "alarmed", silent: "told", told: "told", patch: "patched", moved: "moved" };

// A step has its time in `ms`, a `text`, and `marks`: for each class, the nodes and ends that get it.
function stepOfEvent({ node, event, text, since_cause_ms: ms, details }) {
  if (node === null) return { ms, text, marks: { culprit: [details.a ?? details.name] } };
  const mark = details.up === true && event !== "told" ? undefined : MARK_OF_EVENT[event];
  return { ms, text: `${node}: ${text}`, marks: { latest: [node], ...(mark && { [mark]: [node] }) }, node, teller: details.by };
}

function stepsOfDiscovery({ controllers, found }) {
  const first = { ms: 0, text: "The controller knows nothing, and sends probes.", marks: { found: controllers } };
  const step = ({ ms, by, ends }) => ({
    ms,
    text: `${by} finds the cable ${ends.join(" – ")}`,
    marks: { found: [ends[0], ...ends.map(nodeOf)], latest: [ends[0], nodeOf(ends[1])] },
  });
  return [first, ...found.map(step)];
}

// How many hosts had a mark, and when the last of them got it.
function reach(steps, mark) {
  const hosts = new Set();
  const last = steps.filter((step) => step.marks[mark] && !hosts.has(step.node) && hosts.add(step.node)).at(-1);
  return last && `${count(hosts.size, "host")} ${mark} in ${milliseconds(last.ms)}`;
}

const aftermath = (steps) => ["told", "moved", "patched"].map((mark) => reach(steps, mark)).filter(Boolean).join(", ");

export class Replay {
  causes = [];

  constructor(drawing) {
    this.drawing = drawing;
    byId("replay-discovery").onclick = () =>
      call("discovery").then(
        (record) => this.begin(stepsOfDiscovery(record), true),
        (error) => (byId("discovery-note").textContent = error.message),
      );
    byId("leave").onclick = () => this.leave();
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("position").oninput = (event) => {
      this.pause();
      this.seek(Number(event.target.value));
    };
  }

  record(events) {
    for (const event of events) {
      if (event.node === null) this.causes = [[], ...this.causes].slice(0, CAUSES_KEPT);
      const steps = this.causes[0];
      if (steps?.length < STEPS_KEPT && event.since_cause_ms <= AFTERMATH_MS) steps.push(stepOfEvent(event));
    }
    if (events.length === 0) return;
    const describe = (steps) => entry(steps[0].text, [aftermath(steps) || "no host was told"], () => this.begin([...steps], false));
    byId("causes").replaceChildren(...this.causes.map((steps) => html("li", {}, describe(steps))));
  }

  begin(steps, isDiscovery) {
    this.leave();
    Object.assign(this, { steps, isDiscovery });
    document.body.classList.add("replaying");
    document.body.classList.toggle("discovering", isDiscovery);
    byId("player").hidden = false;
    byId("position").max = steps.length - 1;
    this.seek(0);
    this.play();
  }

  leave() {
    this.pause();
    this.paint([]);
    document.body.classList.remove("replaying", "discovering");
    byId("player").hidden = true;
  }

  pause() {
    clearInterval(this.timer);
    this.timer = undefined;
    byId("play").textContent = "Play";
  }

  // Steps are evenly paced, so that each can be seen. The clock shows when each really happened.
  play() {
    const last = this.steps.length - 1;
    if (this.position === last) this.seek(0);
    const interval = Math.min(800, Math.max(60, PLAYING_MS / last));
    const stride = Math.ceil((last * interval) / PLAYING_MS - 0.01);
    byId("play").textContent = "Pause";
    this.timer = setInterval(() => {
      this.seek(Math.min(last, this.position + stride));
      if (this.position === last) this.pause();
    }, interval);
  }

  seek(position) {
    const past = this.steps.slice(0, position + 1);
    byId("position").value = this.position = position;
    byId("clock").textContent = `+${milliseconds(past.at(-1).ms)}`;
    byId("caption").textContent = past.at(-1).text;
    const found = `${position} of ${count(this.steps.length - 1, "cable")} found`;
    byId("tally").textContent = this.isDiscovery ? found : aftermath(past) || "No host knows yet. Hosts turn purple when told, and green when patched.";
    this.paint(past);
  }

  paint(past) {
    const { nodes, byEnd } = this.drawing;
    for (const mark of MARKS) {
      const names = (mark === "latest" ? past.slice(-1) : past).flatMap((step) => step.marks[mark] ?? []);
      this.drawing.markOnly(mark, names.map((name) => nodes.get(name) ?? byEnd.get(name)));
    }
    // An arc joins each host to the one that passed the alarm on to it.
    const byMac = new Map([...nodes.values()].map((node) => [node.mac, node]));
    const pairs = past.filter((step) => step.teller).map((step) => [byMac.get(step.teller)?.at, nodes.get(step.node)?.at]);
    const arc = ([a, b]) => svg("path", { class: "word", d: curve(a, b, (b.x - a.x) / 8) });
    for (const old of byId("effects").querySelectorAll(".word")) old.remove();
    byId("effects").append(...pairs.filter(([a, b]) => a && b).map(arc));
  }
}
