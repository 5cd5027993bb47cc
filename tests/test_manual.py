"""What the manual's strict build cannot see. Its examples run in cli/test_process.py."""

import re

from tests.manual import DOCS

ROOT = DOCS.parent
CACHED = (".pyc", ".nbi", ".nbc")
MADE = ("build", "demo-data", "dist", "scenes")
SOURCES = [
    path.name for path in ROOT.iterdir() if path.is_dir() and path.name[0] != "." and path.name not in MADE
]
# A Python file, a private folder, or anything under a folder of the repository.
SOURCE_PATH = re.compile(rf"`(?:pytest )?([\w/]+\.py|_\w+/|(?:{'|'.join(SOURCES)})/[\w./-]*)`")


def test_each_source_path_that_the_manual_names_is_there():
    files = (path for top in SOURCES for path in (ROOT / top).rglob("*") if path.is_file())
    # Bytecode is all that a move leaves behind of a folder.
    present = "\n".join(
        f"/{path.relative_to(ROOT).as_posix()}/" for path in files if path.suffix not in CACHED
    )
    named = {
        (page.name, path)
        for page in (ROOT / "README.md", *DOCS.rglob("*.md"))
        for path in SOURCE_PATH.findall(page.read_text("utf-8"))
    }
    assert len(named) > 40
    assert {(page, path) for page, path in named if f"/{path.rstrip('/')}/" not in present} == set()
