// What every page shares: its forms, parts that stay fresh, and the offline copy.

import { restoreDrafts } from "./drafts.js?v=VERSION";
import "./forms.js?v=VERSION";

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
