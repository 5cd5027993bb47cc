// What every page shares: its forms, parts that stay fresh, and the offline copy.

import { isEdited, restoreDrafts } from "./drafts.js?v=VERSION";
import { FROM_SCRIPT, parsed } from "./forms.js?v=VERSION";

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
      const inUse = part.querySelector(":focus-visible, [aria-busy]") || [...part.querySelectorAll("form")].some(isEdited);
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
if (zone) zone.defaultValue = Intl.DateTimeFormat().resolvedOptions().timeZone;
restoreDrafts();

// A box that stands for a whole list follows the list's boxes, and they follow it.
document.addEventListener("change", ({ target }) => {
  const [all, ...each] = target.closest("[data-all-or-some]")?.querySelectorAll("[type=checkbox]") ?? [];
  if (target === all) each.forEach((box) => (box.checked = all.checked));
  else if (all && !target.checked) all.checked = false;
});

if (document.getElementById("as-of")) {
  if (!document.getElementById("offline").hidden) document.getElementById("news")?.remove();
  navigator.serviceWorker?.register("/service-worker.js").catch(() => {});
}
