// A photo with its targets, in which a tap places a mark. The centre of the top-left pixel is (0, 0).

import { PanZoom, shape } from "./pan_zoom.js?v=VERSION";

const MEDIUM_PX = 1400;
const view = new PanZoom(document.querySelector(".viewer"), { closest: 30 });
const form = document.querySelector(".marking");
const [width, height] = view.data("size");
const box = { x: -0.5, y: -0.5, width, height };
const marks = view.data("marks").map(({ label, u, v, style }) => ({ x: u, y: v, style, label }));
const add = (size) => view.ground.append(shape("image", { href: view.data(size), ...box, preserveAspectRatio: "none" }));

add("medium");
view.pins = marks;
view.fit(box);
view.onZoom = () => {
  const blurred = Math.max(width, height) > MEDIUM_PX && Math.max(width, height) * view.scale > MEDIUM_PX;
  if (blurred && view.ground.children.length < 2) add("large");
};

function showChosen() {
  const [x, y] = [form.elements.u.valueAsNumber, form.elements.v.valueAsNumber];
  view.pins = Number.isNaN(x + y) ? marks : [...marks, { x, y, style: "chosen" }];
  view.draw();
}

if (form) {
  let labelChosen = false;
  form.elements.label.addEventListener("change", () => (labelChosen = true));
  form.addEventListener("input", showChosen);
  showChosen();
  view.onTap = (x, y) => {
    form.elements.u.value = x.toFixed(1);
    form.elements.v.value = y.toFixed(1);
    const near = marks.find((mark) => Math.hypot(mark.x - x, mark.y - y) < width / 30);
    if (near && !labelChosen) form.elements.label.value = near.label;
    showChosen();
  };
}
