// Sends forms, so that a refusal or a lost signal costs nothing that was typed, and a double tap acts once.

import { forgetDraft } from "./drafts.js?v=VERSION";
import { parsed, refresh } from "./live.js?v=VERSION";

// The server takes the same form with the same value here for a repeat. So it changes with each answer.
export const FROM_SCRIPT = {};
const startAnew = () => (FROM_SCRIPT["X-From-Script"] = String(Math.random()));
startAnew();
const UNREACHABLE = "The server cannot be reached. What you typed is still here: try again when you have a signal.";
const SETTLE_MS = 700; // a second tap within this is part of the first
const PLAIN_MS = 3000; // a form that the browser sends may be a download, whose end no script sees

export class Refusal extends Error {}

export async function refusalOf(response) {
  const { detail } = await response.json().catch(() => ({}));
  return new Refusal(detail ?? `The server failed (${response.status}).`);
}

function complain(form, text) {
  const note = Object.assign(document.createElement("p"), { className: "note critical problem", textContent: text });
  note.setAttribute("role", "alert");
  form.append(note);
  note.scrollIntoView({ block: "nearest" });
}

const fileFields = (form) => [...form.querySelectorAll("[type=file]")];

function tooLarge(form) {
  const most = Number(form.dataset.mostBytes);
  const size = fileFields(form).flatMap((field) => [...field.files]).reduce((sum, file) => sum + file.size, 0);
  return size > most && `That is too large: the limit here is ${most / 1e6} MB.`;
}

// A browser holds on to a file as it was when first chosen, and will not read it once it has been corrected.
// Choosing the same name again is announced only if the field was empty.
document.addEventListener("click", ({ target }) => {
  if (target.type !== "file" || !target.files.length) return;
  const before = new DataTransfer();
  for (const file of target.files) before.items.add(file);
  target.value = "";
  target.oncancel = () => (target.files = before.files);
  target.onchange = () => (target.oncancel = null);
});

// A form that changes a site first shows what it would do. It does that when it is sent again unchanged.
function showPreview(button, preview) {
  preview.dataset.label = button.textContent;
  button.textContent = `Yes, ${button.textContent[0].toLowerCase()}${button.textContent.slice(1)}`;
  button.before(preview);
  preview.focus({ preventScroll: true });
  preview.scrollIntoView();
  button.disabled = true;
  setTimeout(() => (button.disabled = false), SETTLE_MS);
}

document.addEventListener("input", ({ target: { form } }) => {
  if (!form || !("preview" in form.dataset)) return;
  form.dataset.edits = Number(form.dataset.edits ?? 0) + 1;
  dropPreview(form);
});

function dropPreview(form) {
  const preview = form.querySelector(".preview");
  if (preview) preview.nextElementSibling.textContent = preview.dataset.label;
  preview?.remove();
}

// The page is brought up to date where it is, but not under the second half of a double tap.
async function stay(form) {
  await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
  const { id } = form.closest("[data-live]");
  const byKeyboard = form.querySelector(":focus-visible");
  form.ariaBusy = null;
  form.reset();
  document.activeElement.blur();
  await refresh();
  if (byKeyboard) document.getElementById(id)?.querySelector("button")?.focus();
}

// A form whose answer was lost goes again as it is: the server knows it, and has taken its files.
const unanswered = new WeakMap();

async function post(form, target, body) {
  if (!fileFields(form).some((field) => field.files.length)) return fetch(target, { method: "POST", body, headers: FROM_SCRIPT });
  const { described, sendFiles, FORM_TYPE } = await import("./uploads.js?v=VERSION");
  const fields = await described(form, body);
  const options = { method: "POST", body: JSON.stringify(fields), headers: { ...FROM_SCRIPT, "Content-Type": FORM_TYPE } };
  let response = unanswered.get(form) === options.body ? await fetch(target, options) : null;
  if (!response || response.status === 409) {
    await sendFiles(form, fields);
    unanswered.set(form, options.body);
    response = await fetch(target, options);
  }
  unanswered.delete(form);
  return response;
}

// The answer names the next page, or is a piece of this one, or is a refusal. True if the page is being left.
async function send(form, button, body) {
  const { edits } = form.dataset;
  const previewing = "preview" in form.dataset && !button.previousElementSibling?.matches(".preview");
  if (previewing) dropPreview(form);
  if (previewing) body.append("preview", "true");
  const response = await post(form, button?.getAttribute("formaction") ?? form.getAttribute("action"), body);
  if (!response.ok) throw await refusalOf(response);
  const text = await response.text();
  startAnew();
  if (response.headers.get("Content-Type")?.includes("json")) {
    if (button?.hasAttribute("data-stays")) return stay(form);
    const next = new URL(JSON.parse(text).next, location.href);
    const staysPut = next.hash && next.pathname + next.search === location.pathname + location.search;
    forgetDraft(form);
    location.assign(next);
    if (staysPut) location.reload();
    return true;
  }
  const page = parsed(text);
  const whole = page.getElementById("in-place-of-the-page");
  if (previewing) {
    if (form.dataset.edits === edits) showPreview(button, page.getElementById("preview"));
  } else if (whole) {
    forgetDraft(form);
    document.querySelector("main").replaceChildren(whole);
    document.title = page.title;
    whole.focus();
  } else {
    const answer = page.getElementById("answer");
    document.getElementById("answer").replaceWith(answer);
    answer.scrollIntoView();
  }
  return false;
}

// On a quick link the next page is there before the second tap, with the same button under the finger.
function lastTap(now) {
  try {
    if (now) sessionStorage.tap = JSON.stringify(now);
    return JSON.parse(sessionStorage.tap);
  } catch {
    return {};
  }
}

function tapOf(form, body) {
  const isSecret = (name) => name === "form_key" || form.elements[name]?.matches?.("[type=password], [data-secret]");
  const values = [...body].filter(([name]) => !isSecret(name)).map(([name, value]) => [name, value.name ?? value]);
  return { what: JSON.stringify([form.getAttribute("action"), values]), time: Date.now() };
}

document.addEventListener("submit", async (event) => {
  const { target: form, submitter } = event;
  if (form.method !== "post") return;
  const body = new FormData(form, submitter);
  const [tap, last] = [tapOf(form, body), lastTap()];
  if (form.ariaBusy || (tap.what === last.what && tap.time - last.time < SETTLE_MS)) return event.preventDefault();
  form.querySelector(".problem")?.remove();
  const refused = tooLarge(form);
  if (refused || (form.dataset.confirm && !confirm(form.dataset.confirm))) {
    event.preventDefault();
    return refused && complain(form, refused);
  }
  form.ariaBusy = "true";
  if ("plain" in form.dataset || (submitter && "plain" in submitter.dataset)) {
    return setTimeout(() => (form.ariaBusy = null), PLAIN_MS);
  }
  event.preventDefault();
  const leaving = await send(form, submitter ?? form.querySelector("button.primary"), body).catch((error) => complain(form, error instanceof Refusal ? error.message : UNREACHABLE));
  if (leaving) lastTap(tap);
  else form.ariaBusy = null;
});

// A page that comes back from the browser's memory is used anew.
addEventListener("pageshow", ({ persisted }) => {
  if (persisted) for (const form of document.querySelectorAll("form[aria-busy]")) form.ariaBusy = null;
});
