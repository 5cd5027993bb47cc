// Draws a rig's region on the plan of its targets. The text field is the truth, and can be typed in too.

import { MapFrame, PanZoom, shape } from "./pan_zoom.js?v=VERSION";

const MARGIN = 0.15;
const view = new PanZoom(document.querySelector(".viewer"), { metres: true, closest: 0.1 });
const form = document.querySelector(".region");
const field = form.elements.corners;
const targets = view.data("targets");
const frame = new MapFrame(...(targets[0]?.slice(1) ?? [0, 0]));

// As the server reads it: a comma between digits is a decimal one if something else parts x from y.
function withDecimalPoints(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  const isTable = lines.length > 2 && lines.every((line) => /^\s*[^\s;]+\s*;\s*[^\s;]+\s*$/.test(line));
  const pairs = isTable ? lines : text.split(/[;\n]/);
  return pairs.map((pair) => (/[\s;]/.test(pair.trim()) ? pair.replace(/(\d),(\d)/g, "$1.$2") : pair)).join("\n");
}

function corners() {
  const text = /^\s*[[{]/.test(field.value) ? field.value : withDecimalPoints(field.value);
  const numbers = (text.match(/-?\d+(\.\d*)?(e[-+]?\d+)?/gi) ?? []).map(Number);
  return numbers.flatMap((x, index) => (index % 2 || index + 1 === numbers.length ? [] : [[x, numbers[index + 1]]]));
}

function write(points) {
  field.value = points.map((point) => point.join(", ")).join("\n");
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

function show() {
  view.outline.points = corners().map((corner) => frame.fromMap(corner));
  const move = (index) => (x, y) => write(corners().with(index, frame.toMap(x, y)));
  view.pins = [
    ...targets.map(([label, ...place]) => [label, frame.fromMap(place)]).map(([label, [x, y]]) => ({ x, y, label, style: "target" })),
    ...view.outline.points.map(([x, y], index) => ({ x, y, style: "corner", move: move(index) })),
  ];
  view.draw();
}

function around(pins) {
  const [xs, ys] = [pins.map((pin) => pin.x), pins.map((pin) => pin.y)];
  const [width, height] = [xs, ys].map((values) => Math.max(...values) - Math.min(...values));
  const margin = MARGIN * Math.max(width, height, 1);
  return { x: Math.min(...xs) - margin, y: Math.min(...ys) - margin, width: width + 2 * margin, height: height + 2 * margin };
}

for (const patch of view.data("stable")) {
  view.ground.append(shape("polygon", { class: "stable", points: patch.map((corner) => frame.fromMap(corner)).join(" ") }));
}
show();
view.fit(around(view.pins.length ? view.pins : [{ x: 0, y: 0 }]));
view.onTap = (x, y) => write([...corners(), frame.toMap(x, y)]);
field.addEventListener("input", show);
form.querySelector("[data-undo]").addEventListener("click", () => write(corners().slice(0, -1)));
form.querySelector("[data-clear]").addEventListener("click", () => write([]));

if (view.data("layers")) {
  const response = await fetch(view.data("layers"));
  const ortho = response.ok && (await response.json()).layers.find((layer) => layer.name === "ortho");
  if (ortho) view.ground.prepend(frame.picture(ortho.url, ortho.bounds));
}
