"""Makes docs/pictures again with the product itself. `make pictures` runs it, and it needs Chromium.

PYTHONPATH=. python docs/_build/pictures.py [tutorial] [pages]
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urljoin

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.manual import DOCS, tutorial_commands

RILLWATCH = [sys.executable, "-m", "rillwatch"]
NOTHING_BUT_LOOPBACK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def save(name, *pictures, width=1000):
    """Side by side, and small."""
    gap = 12
    size = sum(one.width + gap for one in pictures) - gap, max(one.height for one in pictures)
    sheet, left = Image.new("RGB", size, "#888"), 0
    for one in pictures:
        sheet.paste(one, (left, 0))
        left += one.width + gap
    sheet.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    if name.endswith(".png"):
        sheet = sheet.quantize(96, Image.Quantize.FASTOCTREE)
    sheet.save(DOCS / "pictures" / name, optimize=True, quality=78)


def shot(page, **options):
    page.wait_for_load_state("networkidle")
    return Image.open(io.BytesIO(page.screenshot(**options)))


def tutorial(browser, folder):
    """It prints what the commands do, to be held against the page's figures."""
    for words in tutorial_commands():
        subprocess.run([*RILLWATCH, *words], cwd=folder, check=True)
    before, _, after = map(Image.open, sorted(folder.glob("site/images/cam3/*")))
    save("tutorial-photos.jpg", before, after)
    save("tutorial-series.png", Image.open(folder / "change.png"), width=800)
    page = browser.new_page(viewport={"width": 1000, "height": 1200})
    page.goto((folder / "result/report.html").as_uri())
    height = page.locator("h2").first.bounding_box()["y"]
    save("tutorial-report.jpg", shot(page, clip={"x": 0, "y": 0, "width": 1000, "height": height}))


def pages(browser, folder):
    command = [*RILLWATCH, "demo", "--data", folder, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            link = next(line for line in demo.stdout if "stays live" in line).split()[-1]
            page = browser.new_page(viewport={"width": 360, "height": 700}, base_url=urljoin(link, "/"))
            page.goto(link)

            def of(path):
                assert page.goto(path).ok, path
                return shot(page)

            (alert, *_), epochs = (
                page.request.get(f"/api/v1/{path}").json()[path.rpartition("/")[2]]
                for path in ("alerts", "rigs/demo/epochs")
            )
            last = max(epochs, key=lambda epoch: epoch["time"])
            save("pages-phone.png", of("/"), of(f"/alerts/{alert['id']}"), of("/rigs/demo"), width=1104)
            page.set_viewport_size({"width": 1100, "height": 800})
            save("pages-map.jpg", of("/rigs/demo/map"))
            save("pages-epoch.jpg", of(f"/rigs/demo/epochs/{last['id']}"))
        finally:
            demo.terminate()


if __name__ == "__main__":
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=NOTHING_BUT_LOOPBACK)
        for name in sys.argv[1:] or ("tutorial", "pages"):
            with tempfile.TemporaryDirectory() as scratch:
                {"tutorial": tutorial, "pages": pages}[name](chromium, Path(scratch))
