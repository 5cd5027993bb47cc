// The forecast follows the form. The address follows it too, so that Back and a reload keep the plan.

const PAUSE_MS = 500;
const form = document.getElementById("plan");
const stale = document.getElementById("stale");
let timer, asking;

async function follow() {
  asking?.abort();
  const { signal } = (asking = new AbortController());
  const address = `${location.pathname}?${new URLSearchParams([...new FormData(form)].filter(([, value]) => value))}`;
  history.replaceState(null, "", address);
  try {
    const response = await fetch(address, { headers: { "X-From-Script": "1" }, signal });
    if (response.redirected) return location.reload();
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok) throw new Error(response.statusText);
    const picture = document.adoptNode(fresh.getElementById("picture"));
    await picture.querySelector("img")?.decode(); // the old one stays until the new one can be shown
    if (signal.aborted) return;
    const name = document.querySelector("#forecast [name=name]");
    if (name && name.value !== name.defaultValue) fresh.querySelector("#forecast [name=name]")?.setAttribute("value", name.value);
    document.getElementById("picture").replaceWith(picture);
    document.getElementById("forecast").replaceWith(fresh.getElementById("forecast"));
    stale.hidden = true;
  } catch {
    if (!signal.aborted) stale.hidden = false;
  }
}

function soon(ms) {
  document.getElementById("picture").ariaBusy = "true";
  for (const side of form.querySelectorAll("[name=across], [name=uphill]")) side.disabled = Boolean(form.elements.region.value.trim());
  clearTimeout(timer);
  timer = setTimeout(follow, ms);
}

document.addEventListener("input", ({ target }) => target.form === form && soon(target.matches("select, [type=radio], [type=checkbox]") ? 0 : PAUSE_MS));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  soon(0);
});
addEventListener("online", () => stale.hidden || soon(0));

if (!form.elements.timezone.value) {
  form.elements.timezone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
}
document.addEventListener("formdata", ({ target, formData }) => {
  if (target.matches("[action='/setup/plan']")) formData.set("timezone", form.elements.timezone.value);
});
