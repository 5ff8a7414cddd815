"""Set a run of configs/paper beside the published tables.

python -m benchmarks.paper out/paper [plot.png]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qfmct_jax.presentation.style import COLOURS, as_png, tidy

PUBLISHED = Path(__file__).parents[1] / "configs" / "paper" / "published.csv"
PUBLISHED_RUNS = 10_000
KEYS = [
    "scenario",
    "hypothesis",
    "per_response",
    "statistic",
    "resampling",
    "calibration",
    "measure",
    "effect",
]


def beside_published(ours):
    """The cells that both tables have, with their difference in its standard errors, `z`."""
    theirs = pd.read_csv(PUBLISHED, comment="#").rename(columns={"delta": "effect"})
    theirs["scenario"] = theirs.errors + ", N = " + theirs.N.astype(str)
    theirs["per_response"] = theirs.per_response == "yes"
    cells = theirs.merge(ours, on=KEYS, validate="one_to_one")
    cells["ours"] = 100 * cells.rate
    pooled = (cells.percent / 100 * PUBLISHED_RUNS + cells.rate * cells.runs) / (
        PUBLISHED_RUNS + cells.runs
    )
    error = 100 * np.sqrt(pooled * (1 - pooled) * (1 / PUBLISHED_RUNS + 1 / cells.runs))
    cells["z"] = (cells.ours - cells.percent) / error.where(error > 0, 1)
    return cells


def draw(cells):
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    kinds = {
        "yes": ("the paper's procedures", "o", COLOURS[0]),
        "no": ("Holm rows", "x", COLOURS[1]),
    }
    for target, (label, marker, colour) in kinds.items():
        own = cells[cells.target == target]
        style = {"s": 9, "marker": marker, "color": colour, "alpha": 0.6, "linewidths": 0.8}
        left.scatter(own.percent, own.ours, label=f"{label} ({len(own):,} cells)", **style)
        right.scatter(own.percent, own.z, **style)
    left.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    right.axhspan(-4, 4, color="0.92", zorder=0)
    left.set(xlabel="Published (%)", ylabel="Reproduced (%)")
    right.set(xlabel="Published (%)", ylabel="Difference in standard errors (band: ±4)")
    left.legend(frameon=False)
    for ax in (left, right):
        tidy(ax)
    return figure


def main(folder, plot=None):
    cells = beside_published(pd.read_csv(Path(folder) / "results.csv"))
    targets, holm = cells[cells.target == "yes"], cells[cells.target == "no"]
    far, gap = targets[targets.z.abs() > 4], (targets.ours - targets.percent).abs()
    print(f"{len(targets):,} cells, {len(far)} beyond four standard errors")
    z = targets.z
    print(f"z: mean {z.mean():.2f}, sd {z.std():.2f}, largest {z.abs().max():.2f}")
    print(f"difference in points: mean {gap.mean():.2f}, largest {gap.max():.2f}\n")
    if len(far):
        print(far[[*KEYS, "percent", "ours", "z"]].round(2).to_string(index=False), end="\n\n")
    holm = holm.assign(
        cell=holm.percent.map("{:.1f}".format) + " / " + holm.ours.map("{:.1f}".format)
    )
    print("Holm rows, published / ours:")
    print(
        holm.pivot(
            index=["hypothesis", "measure", "errors", "N"], columns="effect", values="cell"
        ).to_string(na_rep="")
    )
    if plot:
        Path(plot).write_bytes(as_png(draw(cells)))


if __name__ == "__main__":
    main(*sys.argv[1:])
