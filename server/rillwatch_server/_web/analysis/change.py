"""The two epochs that a request names."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from fastapi import Depends, Query

from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.results import Results
from rillwatch_server._web.analysis.questions import TheAsked, ThePolygon
from rillwatch_server._web.dependencies import TheResults
from rillwatch_surface.analysis import Budget, Pair, change_maps
from rillwatch_surface.geometry import Polygon, Raster

EpochId = Annotated[int | None, Query(ge=0, lt=2**63)]


@dataclass(frozen=True)
class Change:
    """`ids` are those of the earlier and the later epoch."""

    results: Results
    pair: Pair
    ids: tuple[int, int]
    polygon: Polygon | None
    confidence: float
    asked: selection.Asked

    @property
    def provenance(self) -> dict[str, str]:
        return self.pair.provenance | self.asked.provenance | {"confidence": str(self.confidence)}

    def budget(self) -> Budget:
        return self.pair.budget(polygon=self.polygon, confidence=self.confidence)

    def change_and_lod(self, layer: str) -> Raster:
        """The t-score is read from a level of detection at 95 %, and significance from the chosen one."""
        maps = change_maps(self.pair.difference, 0.95 if layer == "t" else self.confidence)
        return replace(maps["change"], bands=np.concatenate([maps["change"].bands, maps["lod"].bands]))


def _change(
    results: TheResults,
    polygon: ThePolygon,
    asked: TheAsked,
    earlier: EpochId = None,
    later: EpochId = None,
    confidence: Annotated[float, Query(ge=0.5, le=0.9999)] = 0.95,
) -> Change:
    chosen, pair = selection.pair(results, asked, earlier, later)
    return Change(
        results,
        pair,
        (chosen.id_of(pair.earlier.time), chosen.id_of(pair.later.time)),
        polygon,
        confidence,
        asked,
    )


TheChange = Annotated[Change, Depends(_change)]
