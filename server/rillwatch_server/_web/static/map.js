// The map of a rig: layers over time, and what a tap asks of them.

import { MapFrame, PanZoom } from "./pan_zoom.js?v=VERSION";

const SETTLE_MS = 120; // a slider or a corner that is being dragged asks for nothing
const PAGE_PX = 900; // the side of a layer's lighter picture
const HINTS = {
  point: "Tap the ground to see how it has changed.",
  line: "Tap two points or more. Drag one to move it.",
  area: "Tap three corners or more. Drag one to move it.",
};

const view = new PanZoom(document.querySelector(".viewer"), { metres: true, closest: 0.05 });
const form = document.getElementById("map");
const { epoch: slider, layer, mode, reach } = form.elements;
const [rig, epochs, references, unusable] = ["rig", "epochs", "references", "unusable"].map((name) => view.data(name));
const part = (id) => document.getElementById(id);
const epochId = () => epochs[slider.valueAsNumber][0];
const known = new Map();
const asked = new URLSearchParams(location.search);
let frame, shown, points = [];
if (asked.get("mode") in HINTS) mode.value = asked.get("mode");

// Runs `task` once calls have paused. The task's `overtaken()` says whether a newer call has come since.
function latestOnly(task) {
  let timer, calls = 0;
  return () => {
    const call = ++calls;
    clearTimeout(timer);
    timer = setTimeout(() => task(() => call !== calls), SETTLE_MS);
  };
}

async function fetched(url) {
  const response = await fetch(url, { headers: { "X-From-Script": "1" } }).catch(() => null);
  if (!response) throw new Error("The server cannot be reached.");
  if (response.redirected) location.reload();
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).detail ?? "The server failed.");
  return response;
}

async function layersOf(id) {
  const url = `/api/v1${rig}/epochs/${id}/layers?reach_mm=${reach.value}`;
  if (!known.has(url)) known.set(url, (await (await fetched(url)).json()).layers);
  return known.get(url);
}

function showLegend({ colours = [], labels = [], stepped = false }) {
  const [bar, words] = part("legend").children;
  const stops = colours.map((colour, n) => (stepped ? `${colour} 0 ${(100 * (n + 1)) / colours.length}%` : colour));
  part("legend").classList.toggle("stepped", stepped);
  part("legend").style.visibility = colours.length ? "" : "hidden";
  bar.style.background = `linear-gradient(to right, ${stops})`;
  words.replaceChildren(...(labels.length ? labels : ["–"]).map((textContent) => Object.assign(document.createElement("span"), { textContent })));
}

// The old picture stays until the new one is there, so that stepping through time does not flicker.
const showLayer = latestOnly(async (overtaken) => {
  view.frame.ariaBusy = "true";
  try {
    const layers = await layersOf(epochId());
    const wanted = layers.find(({ name }) => name === layer.value);
    const sheet = wanted ?? layers.find(({ name }) => name === "hillshade");
    const close = view.box && view.scale * Math.max(sheet.bounds.width, sheet.bounds.height) > 1.3 * PAGE_PX;
    const url = sheet.url + (close ? "&detail=full" : "");
    await Object.assign(new Image(), { src: url }).decode();
    if (overtaken()) return;
    frame ??= new MapFrame(sheet.bounds.west, sheet.bounds.north);
    if (url !== shown) view.ground.replaceChildren(frame.picture((shown = url), sheet.bounds));
    view.ground.classList.toggle("coarse", Boolean(close));
    if (!view.box) {
      view.fit(frame.box(sheet.bounds));
      points = cornersAsked().map((corner) => frame.fromMap(corner));
      showPoints();
    }
    showLegend(sheet.legend ?? {});
    part("meaning").textContent = wanted ? sheet.meaning : `This epoch ${unusable.includes(epochId()) ? "has no" : "is a"} reference, so it has no change. Its hillshade is shown.`;
    part("reach").hidden = !sheet.url.includes("reach_mm");
    remember();
  } catch (error) {
    if (overtaken()) return;
    view.ground.replaceChildren((shown = "")); // another epoch's picture must not pass for this one's
    part("meaning").textContent = error.message;
  }
  view.frame.ariaBusy = null;
});

const corners = () => points.map((point) => frame.toMap(...point).join(",")).join(";");

// The address holds what was drawn, so that it is there after Back or a reload, and can be passed on.
function remember() {
  if (frame) history.replaceState(null, "", `?epoch=${epochId()}&layer=${layer.value}` + (points.length ? `&mode=${mode.value}&points=${corners()}` : ""));
}

function cornersAsked() {
  const pairs = (asked.get("points") ?? "").split(";").map((pair) => pair.split(",").map(Number));
  return pairs.filter((pair) => pair.length === 2 && pair.every(Number.isFinite));
}

const showAnswer = latestOnly(async (overtaken) => {
  remember();
  let url;
  if (mode.value === "point" && points.length) url = `${rig}/map/point?x=${corners().replace(",", "&y=")}`;
  if (mode.value === "line" && points.length > 1) url = `${rig}/epochs/${epochId()}/profile?line=${corners()}`;
  if (!url) return part("answer").replaceChildren();
  part("answer").ariaBusy = "true";
  const answer = await fetched(url).then((response) => response.text()).catch((error) => error);
  if (overtaken()) return;
  const isPiece = typeof answer === "string";
  const piece = isPiece ? new DOMParser().parseFromString(answer, "text/html").getElementById("answer").children : [answer.message];
  part("answer").replaceChildren(...piece);
  part("answer").ariaBusy = null;
  if (mode.value === "point") part("answer").scrollIntoView({ block: "nearest", behavior: "smooth" });
});

function showPoints() {
  const move = (index) => (x, y) => {
    points[index] = [x, y];
    showPoints();
  };
  view.pins = points.map(([x, y], index) => (mode.value === "point" ? { x, y, style: "chosen" } : { x, y, style: "corner", move: move(index) }));
  view.outline = { points, closed: mode.value === "area" };
  view.draw();
  part("hint").textContent = HINTS[mode.value];
  form.querySelector("[data-clear]").hidden = !points.length;
  part("area").hidden = mode.value !== "area" || points.length < 3;
  for (const link of part("area").children) {
    const later = references.includes(epochId()) ? "" : `&later=${epochId()}`;
    link.href = `${rig}${link.dataset.to}?polygon=${corners()}${later}`;
  }
  showAnswer();
}

function showEpoch() {
  part("shown-time").textContent = slider.ariaValueText = epochs[slider.valueAsNumber][1];
  part("unusable").hidden = !unusable.includes(epochId());
  showLayer();
  if (mode.value !== "point") showPoints();
}

function clear() {
  points = [];
  showPoints();
}

view.onZoom = showLayer;
view.onTap = (x, y) => {
  points = mode.value === "point" ? [[x, y]] : [...points, [x, y]];
  showPoints();
};
form.addEventListener("input", ({ target }) => (target.name === "mode" ? clear() : showEpoch()));
document.addEventListener("click", ({ target }) => target.closest("a") && remember());
form.addEventListener("submit", (event) => event.preventDefault());
form.querySelector("[data-clear]").addEventListener("click", clear);
for (const button of form.querySelectorAll("[data-step]")) {
  button.addEventListener("click", () => {
    slider.valueAsNumber += Number(button.dataset.step);
    showEpoch();
  });
}
showEpoch();
showPoints();
