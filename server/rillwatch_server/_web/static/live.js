// Keeps the parts of a page that are marked `data-live` fresh.

import { isEdited } from "./drafts.js?v=VERSION";

export function parsed(html) {
  return new DOMParser().parseFromString(html, "text/html");
}

const main = document.querySelector("main");
const withoutKeys = (part) => part.outerHTML.replace(/name="form_key" value="[^"]*"/g, "");
let timer;

export async function refresh() {
  try {
    const response = await fetch(location.href, { headers: { "X-From-Script": "1" }, signal: AbortSignal.timeout(30000) });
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
