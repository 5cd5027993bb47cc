// Keeps the last copy of the pages that show state, for when there is no signal. Signing out removes them.

const SHELL = "shell-VERSION";
const STATE = "state";
const STATE_PAGES = /^\/(alerts(\/\d+)?|rigs\/[^/]+(\/epochs(\/\d+)?|\/days\/[\d-]+)?)?$/;
const SMALL_PICTURES = /(\/small\.jpg|&detail=small)$/;
const MOST_KEPT = 200;
const PATIENCE_MS = 8000; // then the saved copy is better than more waiting

addEventListener("install", (event) => {
  const files = ["pages.css", "figures.css", "pages.js", "forms.js", "live.js", "drafts.js", "uploads.js", "icon.svg"].map((name) => `/static/${name}?v=VERSION`);
  const shell = caches.open(SHELL).then((cache) => cache.addAll([...files, "/offline"]));
  const first = ["/", "/alerts"].map((path) => fetchAndKeep(new Request(path, { headers: { "X-From-Script": "1" } })));
  event.waitUntil(Promise.all([shell, Promise.allSettled(first)]).then(() => skipWaiting()));
});

addEventListener("activate", (event) => {
  const old = caches.keys().then((names) => names.filter((name) => name !== SHELL && name !== STATE));
  event.waitUntil(old.then((names) => Promise.all(names.map((name) => caches.delete(name)))).then(() => clients.claim()));
});

addEventListener("fetch", (event) => {
  const { request } = event;
  const path = new URL(request.url).pathname;
  if (path === "/sign-in" || path === "/sign-out") event.waitUntil(caches.delete(STATE));
  if (request.method !== "GET") return;
  if (path.startsWith("/static/")) {
    event.respondWith(fetch(request).catch(() => caches.match(request, { ignoreSearch: true })));
  } else if (SMALL_PICTURES.test(request.url)) {
    event.respondWith(caches.match(request).then((kept) => kept ?? fetchAndKeep(request)));
  } else if (STATE_PAGES.test(path)) {
    event.respondWith(request.mode === "navigate" ? freshOrKept(request) : fetchAndKeep(request));
  } else if (request.mode === "navigate" && !path.startsWith("/api/") && !/\.(toml|zip)$/.test(path)) {
    event.respondWith(fetch(request).catch(() => caches.match("/offline")));
  }
});

async function fetchAndKeep(request) {
  const response = await fetch(request);
  if (response.ok && !response.redirected) keep(request.url, response.clone());
  return response;
}

async function keep(url, response) {
  const cache = await caches.open(STATE);
  await cache.put(url, response);
  const keys = (await cache.keys()).filter((key) => new URL(key.url).pathname !== "/");
  await Promise.all(keys.slice(0, -MOST_KEPT).map((key) => cache.delete(key)));
}

async function freshOrKept(request) {
  const kept = await caches.match(request.url, { ignoreVary: true });
  const fresh = fetchAndKeep(request);
  if (!kept) return fresh.catch(() => caches.match("/offline"));
  const late = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const response = await Promise.race([fresh.catch(() => null), late]);
  if (response && response.status < 502) return response; // from 502 on, only a proxy or half a server is left
  const dated = (await kept.text()).replace('id="offline" hidden', 'id="offline"');
  return new Response(dated, { headers: kept.headers });
}
