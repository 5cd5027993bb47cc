"""The commands and Python examples that the manual prints."""

import re
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
TUTORIAL = DOCS / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def tutorial_commands():
    """The arguments of each `rillwatch` command, in order."""
    lines = (
        shlex.split(line, comments=True) for block in blocks(TUTORIAL, "sh") for line in block.splitlines()
    )
    return [words[1:] for words in lines if words[:1] == ["rillwatch"]]


def pages_with_python():
    return [page for page in sorted(DOCS.rglob("*.md")) if blocks(page, "python")]
