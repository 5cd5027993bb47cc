"""A result folder with a gauge's record, and pyflwdir without its ten seconds of compiling."""

import json
from datetime import timedelta
from unittest.mock import patch

import numba

from rillwatch_surface.formats import write_weather
from rillwatch_surface.model import Rain, Weather
from tests.surface.analysis.results import START, on_map, write_results

with patch.object(numba.config, "DISABLE_JIT", True):
    import pyflwdir  # noqa: F401

SHOWER, DOWNPOUR = START + timedelta(hours=12), START + timedelta(days=3, hours=8)
# 2 mm before the second epoch. Before the last, 10 mm at 24 mm/h and then 10 mm at 48 mm/h.
TIPS = [
    *(SHOWER + timedelta(minutes=n) for n in range(1, 11)),
    *(DOWNPOUR + timedelta(seconds=30 * n) for n in range(1, 51)),
    *(DOWNPOUR + timedelta(seconds=1500 + 15 * n) for n in range(1, 51)),
]
ZONES = {
    "Süd": on_map((0, 0), (3, 0), (3, 1), (0, 1)),
    "track": on_map((1.5, 0), (2.5, 0), (2.5, 2), (1.5, 2)),
}
RECORDED = [(START - timedelta(days=1), START + timedelta(days=5))]


def write_storm(folder, **options):
    summary = write_results(folder, **options) / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"zones": ZONES}))
    air = [(START + timedelta(hours=n), 14.0) for n in range(100)]
    write_weather(Weather.of(Rain.from_tips(TIPS, 0.2, recorded=RECORDED), air), folder)
    return folder
