// What every page shares: forms that keep what was typed, parts that stay fresh, and the offline copy.

const FROM_SCRIPT = { "X-From-Script": "1" };
const UNREACHABLE = "The server cannot be reached. What you typed is still here: try again when you have a signal.";

function complain(form, text) {
  const note = Object.assign(document.createElement("p"), { className: "note critical problem", textContent: text });
  note.setAttribute("role", "alert");
  form.append(note);
  note.scrollIntoView({ block: "nearest" });
}

function tooLarge(form) {
  const files = [...form.querySelectorAll("[type=file]")].flatMap((input) => [...input.files]);
  const most = Number(form.dataset.mostBytes);
  return files.reduce((sum, file) => sum + file.size, 0) > most && `That is too large: the limit here is ${most / 1e6} MB.`;
}

// As fetch, which cannot tell how much of an upload has gone.
function upload(form, target, body) {
  const bar = Object.assign(document.createElement("progress"), { ariaLabel: "Uploading" });
  const request = new XMLHttpRequest();
  form.append(bar);
  return new Promise((resolve, reject) => {
    request.upload.onprogress = ({ loaded, total }) => (loaded < total ? (bar.value = loaded / total) : bar.removeAttribute("value"));
    request.onload = () => {
      const headers = { "Content-Type": request.getResponseHeader("Content-Type") };
      resolve(new Response(request.responseText, { status: request.status, headers }));
    };
    request.onerror = request.onabort = reject;
    request.open("POST", target);
    for (const header of Object.entries(FROM_SCRIPT)) request.setRequestHeader(...header);
    request.send(body);
  }).finally(() => bar.remove());
}

// A form that changes a site first shows what it would do. It does that when it is sent again unchanged.
const SETTLE_MS = 700; // so that a double tap does not confirm what nobody saw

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
  document.activeElement.blur();
  await refresh();
  if (byKeyboard) document.getElementById(id)?.querySelector("button")?.focus();
}

// The answer names the next page, or is a piece of this one, or is a refusal. True if the page is being left.
async function send(form, button) {
  const body = new FormData(form, button);
  const { edits } = form.dataset;
  const previewing = "preview" in form.dataset && !button.previousElementSibling?.matches(".preview");
  if (previewing) dropPreview(form);
  if (previewing) body.append("preview", "true");
  const target = button?.getAttribute("formaction") ?? form.getAttribute("action");
  const response = await (form.dataset.mostBytes ? upload(form, target, body) : fetch(target, { method: "POST", body, headers: FROM_SCRIPT }));
  const isJson = response.headers.get("Content-Type")?.includes("json");
  if (!response.ok) {
    return complain(form, isJson ? (await response.json()).detail : `The server failed (${response.status}).`);
  }
  if (isJson && button?.hasAttribute("data-stays")) return stay(form);
  if (isJson) {
    location.assign((await response.json()).next);
    return true;
  }
  if (previewing) {
    const preview = parsed(await response.text()).getElementById("preview");
    return form.dataset.edits === edits && showPreview(button, preview);
  }
  const answer = parsed(await response.text()).getElementById("answer");
  document.getElementById("answer").replaceWith(answer);
  answer.scrollIntoView();
}

function parsed(html) {
  return new DOMParser().parseFromString(html, "text/html");
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  form.querySelector(".problem")?.remove();
  const refused = tooLarge(form);
  if (refused || form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) {
    event.preventDefault();
    return refused && complain(form, refused);
  }
  if ("plain" in form.dataset || (event.submitter && "plain" in event.submitter.dataset)) return;
  event.preventDefault();
  form.ariaBusy = "true";
  const leaving = await send(form, event.submitter ?? form.querySelector("button.primary")).catch(() => complain(form, UNREACHABLE));
  if (!leaving) form.ariaBusy = null; // or else a second tap would send it again
});

addEventListener("pageshow", () => document.querySelectorAll("form[aria-busy]").forEach((form) => (form.ariaBusy = null)));

document.addEventListener("click", async ({ target }) => {
  if (target.closest("[data-back]")) history.back();
  const copy = target.closest("[data-copy]");
  if (copy) {
    const source = document.getElementById(copy.dataset.copy);
    getSelection().selectAllChildren(source); // all that can be done without HTTPS
    await navigator.clipboard?.writeText(source.textContent).then(() => (copy.textContent = "Copied"), () => {});
  }
});

// A photo that cannot be shown leaves a word in its place.
document.addEventListener("error", ({ target }) => {
  if (target.matches?.(".latest img")) target.remove();
  if (target.matches?.(".camera img")) {
    target.replaceWith(Object.assign(document.createElement("p"), { className: "no-photo", textContent: "No picture" }));
  }
}, true);

const main = document.querySelector("main");
const withoutKeys = (part) => part.outerHTML.replace(/name="form_key" value="[^"]*"/g, "");
let timer;

async function refresh() {
  try {
    const response = await fetch(location.href, { headers: FROM_SCRIPT, signal: AbortSignal.timeout(30000) });
    if (response.redirected) return location.reload();
    if (!response.ok) throw new Error(response.statusText);
    const fresh = parsed(await response.text());
    for (const part of document.querySelectorAll("[data-live]")) {
      const next = fresh.getElementById(part.id);
      const inUse = part.querySelector(":focus-visible, [aria-busy]");
      if (next && !inUse && withoutKeys(next) !== withoutKeys(part)) part.replaceWith(next);
    }
    main.dataset.refresh = fresh.querySelector("main").dataset.refresh;
  } catch {
    document.getElementById("offline").hidden = false;
  }
  refreshLater();
}

function refreshLater(seconds = Number(main.dataset.refresh)) {
  clearTimeout(timer);
  if (Number(main.dataset.refresh) && !document.hidden) timer = setTimeout(refresh, seconds * 1000);
}

refreshLater();
document.addEventListener("visibilitychange", () => refreshLater(0));
addEventListener("online", () => refreshLater(0));
addEventListener("offline", () => document.getElementById("offline")?.removeAttribute("hidden"));

const zone = document.querySelector("[action^='/setup'] [name=timezone]");
if (zone) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;

if (document.getElementById("as-of")) {
  if (!document.getElementById("offline").hidden) document.getElementById("news")?.remove();
  navigator.serviceWorker?.register("/service-worker.js").catch(() => {});
}
