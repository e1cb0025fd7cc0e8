// Pans and zooms the drawing.

import { byId } from "./common.js";

const DRAG_THRESHOLD = 4;

export class Viewport {
  constructor() {
    this.frame = byId("fabric");
    this.size = { x: 1, y: 1 };
    // Until the user moves the drawing, it follows the window's size.
    this.fitted = true;
    new ResizeObserver(() => this.fitted && this.fit()).observe(this.frame);
    byId("zoom-fit").onclick = () => this.fit();
    for (const [id, factor] of [["zoom-in", 1.4], ["zoom-out", 1 / 1.4]]) {
      byId(id).onclick = () => this.zoom(factor, this.frame.clientWidth / 2, this.frame.clientHeight / 2);
    }
    this.frame.onwheel = (event) => {
      event.preventDefault();
      const { left, top } = this.frame.getBoundingClientRect();
      this.zoom(Math.exp(-event.deltaY / 400), event.clientX - left, event.clientY - top);
    };
    this.frame.onpointerdown = (event) => this.drag(event);
  }

  resize(size) {
    this.size = size;
    if (this.fitted) this.fit();
  }

  fit() {
    const [width, height] = [this.frame.clientWidth, this.frame.clientHeight - 30];
    const scale = Math.max(0.001, Math.min(width / this.size.x, height / this.size.y, 1.5));
    this.place(scale, (width - scale * this.size.x) / 2, (height - scale * this.size.y) / 2);
    this.fitted = true;
  }

  zoom(factor, x, y) {
    const scale = Math.min(4, Math.max(0.01, this.scale * factor));
    this.place(scale, x - ((x - this.x) * scale) / this.scale, y - ((y - this.y) * scale) / this.scale);
  }

  drag(start) {
    const [x, y] = [this.x - start.clientX, this.y - start.clientY];
    this.dragged = false;
    this.frame.onpointermove = (event) => {
      if (event.buttons === 0) return void (this.frame.onpointermove = null);
      this.dragged ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > DRAG_THRESHOLD;
      if (this.dragged) this.place(this.scale, x + event.clientX, y + event.clientY);
    };
  }

  place(scale, x, y) {
    Object.assign(this, { scale, x, y, fitted: false });
    byId("view").setAttribute("transform", `translate(${x},${y}) scale(${scale})`);
    // Zoomed out, marks shrink more slowly than the distances between them.
    this.frame.style.setProperty("--mark", Math.min(scale ** -0.7, 2));
    this.frame.classList.toggle("far", scale < 0.62);
    // Further out no name could be read, so only those that matter are shown, at a fixed size.
    this.frame.style.setProperty("--fixed", 0.9 / scale);
    this.frame.classList.toggle("distant", scale < 0.26);
  }
}
