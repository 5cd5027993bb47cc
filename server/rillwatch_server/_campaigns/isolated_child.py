"""Run by `isolated.py` as a script, so that it loads nothing of the server. The job is one line of JSON."""

import json
import logging
import os
import sys
import threading
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

import rillwatch_surface as surface


def _compare(job: dict[str, Any]) -> dict[str, Any]:
    sources = {role: Path(path) for role, path in job["files"].items()}
    first, second, *cores = map(surface.read_cloud, sources.values())
    options = surface.CompareOptions(**job["options"])
    found = surface.compare_clouds(first, second, options, core_points=cores[0].points if cores else None)
    surface.export_comparison(found, Path("distances.csv"), sources)
    surface.draw_comparison(found, Path("map.png"))
    return {
        name: getattr(found, name)
        for name in ("agreement", "unit", "options", "precisions_used", "alignment")
    }


def _roughness(job: dict[str, Any]) -> dict[str, Any]:
    return {
        "roughness": surface.measure_roughness(
            surface.read_raster(Path(job["files"]["dem"])), **job["options"]
        )
    }


def _check(job: dict[str, Any]) -> dict[str, Any]:
    from rillwatch_surface import planning

    given = job["options"]
    photos = (
        surface.Photo(name=name, camera=name, path=Path(path)) for name, path in given["photos"].items()
    )
    found = planning.check_photos(
        TypeAdapter(surface.Site).validate_python(given["site"]),
        surface.Epoch(time=datetime.fromisoformat(given["time"]), photos=tuple(photos)),
        cameras=given["cameras"],
        plan=given["plan"] and planning.Plan.model_validate(given["plan"]),
        previews=given["previews"],
    )
    return {"check": found}


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _main() -> None:
    job, warnings = json.loads(sys.stdin.readline()), []

    def keep(record: logging.LogRecord) -> bool:
        args = record.args if isinstance(record.args, tuple) else ()
        record.args = tuple(surface.form_word(a) if isinstance(a, surface.Parameter) else a for a in args)
        warnings.append(record.getMessage())
        return False

    logging.getLogger("rillwatch_surface").addHandler(handler := logging.Handler(logging.WARNING))
    handler.addFilter(keep)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        with surface.readings() as read:
            answer = {"compare": _compare, "roughness": _roughness, "check": _check}[job["task"]](job)
        answer |= {"warnings": warnings, "readings": read}
    except surface.InputError as error:
        answer = {"refused": str(error.worded())}
    except ValueError as error:
        answer = {"refused": str(error)}
    Path("answer.json").write_bytes(to_json(answer, inf_nan_mode="null"))


if __name__ == "__main__":
    _main()
