"""A plan as the form has it, and what the pages and the API both make of one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fastapi import Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.plans import keep_plan
from rillwatch_server._rigs.register import create_rig
from rillwatch_server._web.site_uploads import Proposal, SentFile, with_survey
from rillwatch_surface import Site, planning, printing
from rillwatch_surface.planning import Forecast, Plan

FIRST_FORM = {"across": "5", "uphill": "8", "slope_percent": "8", "wanted_lod_mm": "2"}
_SCALED = {"slope_percent": ("slope", 100), "wanted_lod_mm": ("wanted_lod", 1000)}
_LISTS = ("power.months", "power.sun_kwh_m2")
_ROWS = ("region", "cameras", "targets")
_LENS = ("focal_px", "width", "height")

forecast = lru_cache(32)(planning.forecast)  # a page and its picture ask for the same one


def plan_fields() -> dict[str, Any]:
    """The plan's single values by their names in the form, such as `power.dark_days`."""
    fields: dict[str, Any] = {}
    for name, field in Plan.model_fields.items():
        if isinstance(field.default, BaseModel):
            fields |= {f"{name}.{key}": one for key, one in type(field.default).model_fields.items()}
        elif name not in _ROWS:
            fields[name] = field
    return fields


def typed_plan(typed: Mapping[str, str]) -> Plan:
    """An empty field means the default. Without corners, the region is a rectangle from the origin."""
    typed = {name: text.strip() for name, text in typed.items() if text.strip()}
    given: dict[str, Any] = {}
    for name in plan_fields().keys() & typed.keys():
        table, _, key = name.rpartition(".")
        (given.setdefault(table, {}) if table else given)[key] = (
            _words(typed[name]) if name in _LISTS else typed[name]
        )
    given |= {
        key: _number(name, typed[name]) / scale for name, (key, scale) in _SCALED.items() if name in typed
    }
    rows = {
        name: [words for line in typed.get(name, "").splitlines() if (words := _words(line))]
        for name in _ROWS
    }
    if not rows["region"]:
        across, uphill = (_number(name, typed.get(name, "")) for name in ("across", "uphill"))
        given["region"] = [[0, 0], [across, 0], [across, uphill], [0, uphill]]
    cameras = [_camera(number, words) for number, words in enumerate(rows["cameras"], 1)]
    return planning.make_plan({**rows, **given, "cameras": cameras})


def form_of(plan: Plan) -> dict[str, str]:
    """What `typed_plan` takes back."""
    given = plan.model_dump(exclude_defaults=True)
    for table in [name for name, value in given.items() if isinstance(value, dict)]:
        given |= {f"{table}.{key}": value for key, value in given.pop(table).items()}
    given |= {
        name: round(given.pop(key) * scale, 9) for name, (key, scale) in _SCALED.items() if key in given
    }
    given["cameras"] = [
        (
            *filter(None, [one.name]),
            *one.centre,
            *one.aim,
            *(
                [getattr(one, key) or getattr(plan.kit, key) for key in _LENS]
                if one.focal_px or one.width or one.height
                else ()
            ),
        )
        for one in plan.cameras
    ]
    lines = {name: "\n".join(map(_text, given.pop(name, ()))) for name in _ROWS}
    return {
        name: text
        for name, text in ({key: _text(value) for key, value in given.items()} | lines).items()
        if text
    }


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _words(line: str) -> list[str]:
    """Commas part the numbers, unless spaces or semicolons do and the commas stand between digits."""
    line = line.strip(" \t[](),")
    has_decimal_commas = "." not in line and re.search(r"\d[\s;]+[-\d]", line)
    return [word for word in re.split(r"[\s;]+" if has_decimal_commas else r"[\s;,]+", line) if word]


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise RefusedError(f"“{name}” must be a number, not {text[:40]!r}") from None


def _camera(number: int, words: list[str]) -> dict[str, Any]:
    named = {"name": words.pop(0)} if len(words) in (7, 10) else {}
    if len(words) not in (6, 9):
        raise RefusedError(f"camera {number} needs x, y and z of its centre and then of its aim")
    return {**named, "centre": words[:3], "aim": words[3:6], **dict(zip(_LENS, words[6:], strict=False))}


def picture(plan: Plan, shown: printing.PlanMap) -> Response:
    found = forecast(plan)
    return Response(printing.draw_plan(found, planning.plan_maps(found.plan), shown), media_type="image/png")


def sheet(plan: Plan) -> Response:
    found: Forecast = forecast(plan)
    return attachment(
        printing.staking_sheet(found, planning.plan_maps(found.plan)), "sheet.pdf", "application/pdf"
    )


def attachment(content: bytes | str, name: str, kind: str) -> Response:
    return Response(
        content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=kind
    )


def with_planned_survey(site: Site, plan: Plan | None, scratch: Path, files: Sequence[SentFile]) -> Proposal:
    """A first survey in another frame than the plan's takes the planned region with it."""
    if plan and not site.targets and site.settings.region == plan.region:
        surveyed = with_survey(
            replace(site, settings=replace(site.settings, region=None)), scratch, files
        ).site
        region = planning.surveyed_region(plan, surveyed) or plan.region
        site = replace(site, settings=replace(site.settings, region=region))
    return with_survey(site, scratch, files)


def start_rig(backend: Backend, session: Session, plan: Plan, author: str) -> Rig:
    plan = forecast(plan).plan
    rig = create_rig(backend, session, plan.name, planning.planned_site(plan), author)
    keep_plan(session, rig, plan)
    return rig
