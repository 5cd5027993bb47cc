"""What MkDocs makes beside the written pages: the front page, the Python reference, and equations."""

import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PACKAGES = ("rillwatch_server", "rillwatch_station", "rillwatch_protocol", "rillwatch")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks")


def namespaces():
    library = ROOT.glob("surface/rillwatch_surface/[!_]*/__init__.py")
    return [*sorted(f"rillwatch_surface.{one.parent.name}" for one in library), *PACKAGES]


def on_config(config):
    (section,) = (one["Python"] for one in config.nav if "Python" in one)
    section += [{name.removeprefix("rillwatch_surface."): f"python/{name}.md"} for name in namespaces()]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    pages = {"index.md": readme, "LICENSE": (ROOT / "LICENSE").read_text("utf-8")}
    pages |= {f"python/{name}.md": f"# {name}\n\n::: {name}\n" for name in namespaces()}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))


def on_env(env, config, files):
    """Each public name must have reached the reference, and each function and class must be described."""
    plugin, handler = config.plugins["autorefs"], config.plugins["mkdocstrings"].get_handler("python")
    for name in [*namespaces(), "rillwatch_surface"]:
        module = handler.collect(name, handler.get_options({}))
        for member in map(module.members.get, map(str, module.exports)):
            try:
                plugin.get_item_url(member.final_target.path if member.is_alias else member.path)
            except KeyError:
                log.warning("%s is public, but not in the Python reference", member.path)
            if not (member.is_attribute or member.docstring):
                log.warning("%s is public, but has no docstring", member.path)


def on_page_content(content, **_):
    """TeX, as Git hosts show it, becomes MathML, which browsers show without a script or a font of ours."""

    def mathml(found):
        block = found[1] == "div"
        tex = html.unescape(found[2]).replace("{aligned}", "{align*}")  # the converter knows only the latter
        maths = convert(tex, display="block" if block else "inline")
        return f'<div class="equation">{maths}</div>' if block else maths

    return EQUATION.sub(mathml, content)
