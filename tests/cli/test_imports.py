"""What the command line and the surface library may import, and what a small install can do."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

from tests.only_surface import modules_of, required
from tests.surface.analysis.results import write_results

ROOT = Path(__file__).parents[2]


def imports(folder):
    """Each dotted name that a file imports, wherever in it."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.name, start + one.name) for one in node.names)


def test_the_command_line_imports_only_the_other_packages_public_names():
    ours = [(file, name) for file, name in imports("cli") if name.startswith("rillwatch_")]
    assert len(ours) > 50
    assert [(file, name) for file, name in ours if re.search(r"\._", name)] == []


def test_the_surface_extra_names_all_that_the_library_imports():
    named = modules_of(one.name for one in required("rillwatch", {"surface"}))
    named |= {"pydantic_core", "lazrs", "pye57"}  # pydantic's and laspy's own; and not on ARM
    used = {name.partition(".")[0] for _, name in imports("surface")} - sys.stdlib_module_names
    assert used - named == {"rillwatch_config", "rillwatch_surface"}


def test_the_surface_extra_runs_the_analyses_and_says_what_a_server_needs(tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "tests.only_surface", *words]
        return subprocess.run(command, capture_output=True, text=True, check=False, cwd=ROOT)

    budget = run("budget", write_results(tmp_path / "result"), "--json")
    assert budget.returncode == 0 and json.loads(budget.stdout), budget.stderr
    refused = run("serve", "--data", tmp_path / "server")
    assert (refused.returncode, "pip install '.[server]'" in refused.stderr) == (2, True)
    assert not (tmp_path / "server").exists()
