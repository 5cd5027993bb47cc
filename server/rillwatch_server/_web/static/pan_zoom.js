// A surface that pans and zooms by finger, mouse or keys. Its own x runs right and its y down.

const TAP_PX = 6; // a finger that moves less has tapped
const GRIP_PX = 22; // how near a finger must come to take hold of a pin
const STEP_PX = 40;

export function shape(name, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

export class PanZoom {
  pins = []; // each { x, y, style, label }, and `move(x, y)` if it can be dragged
  outline = { points: [], closed: true };
  onTap = () => {};
  onZoom = () => {};
  scale = 1; // screen pixels for each unit
  #left = 0;
  #top = 0;
  #pointers = new Map();
  #gesture = null;

  // With `metres` it shows a scale bar. `closest` is the least width that it zooms in to.
  constructor(frame, { metres = false, closest }) {
    Object.assign(this, { frame, metres, closest, svg: frame.querySelector("svg") });
    this.ground = frame.querySelector(".ground");
    this.svg.addEventListener("pointerdown", (event) => this.#down(event));
    this.svg.addEventListener("pointermove", (event) => this.#move(event));
    this.svg.addEventListener("pointerup", (event) => this.#up(event));
    this.svg.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    this.svg.addEventListener("keydown", (event) => this.#key(event));
    this.svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 12 : 400)), this.#place(event));
    }, { passive: false });
    for (const button of frame.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => (Number(button.dataset.zoom) ? this.zoom(Number(button.dataset.zoom)) : this.fit()));
    }
    let width = this.svg.clientWidth;
    new ResizeObserver(() => {
      if (width !== this.svg.clientWidth) this.fit();
      width = this.svg.clientWidth;
    }).observe(frame);
  }

  data(name) {
    return JSON.parse(this.frame.dataset[name]);
  }

  fit(box = this.box) {
    if (!(this.box = box)) return;
    const { clientWidth, clientHeight } = this.svg;
    this.scale = this.widest = Math.min(clientWidth / box.width, clientHeight / box.height);
    this.#left = box.x + (box.width - clientWidth / this.scale) / 2;
    this.#top = box.y + (box.height - clientHeight / this.scale) / 2;
    this.draw();
  }

  zoom(factor, [x, y] = this.#middle()) {
    if (!this.box) return;
    const [atX, atY] = this.#toGround([x, y]);
    this.scale = Math.max(this.widest / 2, Math.min(this.scale * factor, this.svg.clientWidth / this.closest));
    this.#left = atX - x / this.scale;
    this.#top = atY - y / this.scale;
    this.draw();
    this.onZoom();
  }

  draw() {
    this.ground.setAttribute("transform", `scale(${this.scale}) translate(${-this.#left} ${-this.#top})`);
    const points = this.outline.points.map((point) => this.#toScreen(point)).join(" ");
    const outline = shape(this.outline.closed ? "polygon" : "polyline", { class: "outline", points });
    this.frame.querySelector(".pins").replaceChildren(outline, ...this.pins.map((pin) => this.#drawn(pin)));
    if (this.metres) this.#drawRuler();
  }

  #drawn({ x, y, style, label = "" }) {
    const cross = shape("path", { d: "M-18 0h13M5 0h13M0 -18v13M0 5v13" });
    const figure = style === "chosen" ? cross : shape("circle", { r: style === "target" ? 6 : 9 });
    const transform = `translate(${this.#toScreen([x, y])})`;
    return shape("g", { class: `mark ${style}`, transform }, figure, shape("text", { x: 12, y: -9 }, label));
  }

  #drawRuler() {
    const power = 10 ** Math.floor(Math.log10(90 / this.scale));
    const metres = [5, 2, 1].map((step) => step * power).find((length) => length * this.scale <= 90) ?? power;
    const ruler = this.frame.querySelector(".ruler");
    ruler.firstElementChild.style.width = `${metres * this.scale}px`;
    ruler.lastElementChild.textContent = `${metres < 1 ? `${+(metres * 100).toFixed(2)} cm` : `${metres} m`} · ${this.data("up")} ↑`;
    ruler.hidden = false;
  }

  #toScreen([x, y]) {
    return [(x - this.#left) * this.scale, (y - this.#top) * this.scale];
  }

  #toGround([x, y]) {
    return [this.#left + x / this.scale, this.#top + y / this.scale];
  }

  #middle() {
    return [this.svg.clientWidth / 2, this.svg.clientHeight / 2];
  }

  #place(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #pan(right, down) {
    this.#left -= right / this.scale;
    this.#top -= down / this.scale;
    this.draw();
  }

  #down(event) {
    if (event.button) return;
    const start = this.#place(event);
    this.svg.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, start);
    const pin = this.pins.find((one) => one.move && apart(this.#toScreen([one.x, one.y]), start) < GRIP_PX);
    this.#gesture = this.#pointers.size > 1 ? { moved: true } : { start, pin, moved: false };
  }

  #move(event) {
    const [before, now] = [this.#pointers.get(event.pointerId), this.#place(event)];
    if (!before || !(this.#gesture.moved ||= apart(this.#gesture.start, now) > TAP_PX)) return;
    const other = [...this.#pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.#pointers.set(event.pointerId, now);
    if (this.#gesture.pin) return this.#gesture.pin.move(...this.#toGround(now));
    const share = other ? 0.5 : 1;
    this.#pan((now[0] - before[0]) * share, (now[1] - before[1]) * share);
    if (other) this.zoom(apart(now, other) / (apart(before, other) || 1), [0, 1].map((n) => (now[n] + other[n]) / 2));
  }

  #up(event) {
    if (this.#pointers.delete(event.pointerId) && !this.#gesture.moved && !this.#gesture.pin && this.box) {
      this.onTap(...this.#toGround(this.#place(event)));
    }
  }

  #key(event) {
    const action = {
      ArrowLeft: () => this.#pan(STEP_PX, 0),
      ArrowRight: () => this.#pan(-STEP_PX, 0),
      ArrowUp: () => this.#pan(0, STEP_PX),
      ArrowDown: () => this.#pan(0, -STEP_PX),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      Enter: () => this.onTap(...this.#toGround(this.#middle())),
    }[event.key];
    if (action && !event.ctrlKey && !event.metaKey && !event.altKey) {
      event.preventDefault();
      action();
    }
  }
}

function apart([x, y], [otherX, otherY]) {
  return Math.hypot(x - otherX, y - otherY);
}

// Map coordinates about a near origin, since browsers draw in single precision.
export class MapFrame {
  constructor(west, north) {
    Object.assign(this, { west, north });
  }

  fromMap([east, north]) {
    return [east - this.west, this.north - north];
  }

  toMap(x, y) {
    return [this.west + x, this.north - y].map((value) => Number(value.toFixed(4)));
  }

  box({ west, north, width, height }) {
    const [x, y] = this.fromMap([west, north]);
    return { x, y, width, height };
  }

  picture(href, bounds) {
    return shape("image", { href, ...this.box(bounds), preserveAspectRatio: "none" });
  }
}
