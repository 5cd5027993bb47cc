"""How often a partly covered target is found and how well, and the dot sheet's precisions.

python -m benchmarks.targets
"""

import numpy as np

from benchmarks.scenes import real
from tests.surface.engine.blocks import dot_sheet_precisions
from tests.surface.engine.plates import FLAWS, centre_errors


def main():
    print("200 targets each     found   median px   worst px")
    for flaw in FLAWS:
        errors = centre_errors(flaw, 200, seed=1)
        print(
            f"{flaw:18}{np.isfinite(errors).mean():8.1%}{np.nanmedian(errors):12.3f}{np.nanmax(errors):11.2f}"
        )
    if not (sheet := real("dot-sheet")):
        return
    for kind in ("fixed", "weighted"):
        ratios = np.divide(*dot_sheet_precisions(sheet, kind))
        print(
            f"dot sheet, {kind} control: our σ is {ratios.min():.2f} to {ratios.max():.2f} of PhotoModeler's"
        )


if __name__ == "__main__":
    main()
