"""Chromium for the tests of pages, and what they all ask of a page."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

PHONE, DESKTOP = 360, 1280
_PATIENCE_MS = 60_000
_NOTHING_BUT_LOOPBACK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Without a graphics card, Chromium would spend most of its time imitating one.
_THRIFT = ["--disable-gpu", "--disable-software-rasterizer", "--disable-smooth-scrolling"]
_ONLY_VIOLATIONS = {"resultTypes": ["violations"]}  # every rule runs, but what passes is not described
at_both_widths = pytest.mark.parametrize("width", [PHONE, DESKTOP])


@pytest.fixture(scope="module")
def browser(system_tool):
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=system_tool("chromium"), args=_NOTHING_BUT_LOOPBACK + _THRIFT
        )


@pytest.fixture
def visit(browser, web):
    """Opens a browser, and at the end holds it to no console error and no request to another host."""
    contexts, errors, requests = [], [], []

    def opened(width=PHONE, role=None, allow=None, **options):
        context = browser.new_context(base_url=web.url, viewport={"width": width, "height": 740}, **options)
        context.set_default_timeout(_PATIENCE_MS)
        context.on("request", lambda request: requests.append(request.url))
        context.on("weberror", lambda error: errors.append(str(error.error)))
        context.on(
            "console",
            lambda line: None if allow and re.search(allow, line.text) else errors.append(line.text),
        )
        if role:
            context.add_cookies([{"name": "rillwatch", "value": web.login(role), "url": web.url}])
        contexts.append(context)
        return context.new_page()

    yield opened
    for context in contexts:
        context.close()
    assert errors == []
    assert [url for url in requests if not url.startswith(f"{web.url}/")] == []


def check(page):
    """No sideways scrolling and no serious barrier, with everything that folds unfolded."""
    page.wait_for_load_state()
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"], page.url
    found = Axe().run(page, options=_ONLY_VIOLATIONS).response["violations"]
    serious = [one for one in found if one["impact"] in ("serious", "critical")]
    assert [(one["id"], one["nodes"][0]["html"]) for one in serious] == [], page.url


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def tap(page, across, down, aspect):
    """At these shares of a picture that fits the viewer."""
    viewer = page.locator(".viewer > svg")
    box = viewer.bounding_box()
    width = min(box["width"], box["height"] * aspect)
    x, y = box["width"] / 2 + (across - 0.5) * width, box["height"] / 2 + (down - 0.5) * width / aspect
    viewer.click(position={"x": x, "y": y})
