"""The README's chart: python benchmarks/chart.py PICTURE

It draws the times that plain_calls.py, rivals.py, tomography.py, nonnegative.py and convolution.py
have kept.
"""

import json
import sys

from matplotlib.figure import Figure
from measure import KEPT, ms

OURS = {"auto": 'tkgk, "auto"', "default": "tkgk, default", "tkgk": "tkgk"}
PEERS = "LU or Cholesky", "PyAMG", "LSQR", "CGLS"
# Each title, its case, and the name of its peer where that has none.
PANELS = [
    ("plain lstsq: 60 x 40 x 16, p = 4", "plain lstsq, 60 x 40 x 16, p = 4", "numpy"),
    ("plain lstsq: 1000 x 300 x 8, p = 32", "plain lstsq, 1000 x 300 x 8, p = 32", "numpy"),
    ("exact: the paper's video", "video", ""),
    ("exact: 2000 x 500 x 16, p = 64", "2000 x 500 x 16, p = 64", ""),
    ("exact: 4000 x 1000 x 8, p = 1", "4000 x 1000 x 8, p = 1", ""),
    ("exact: sparse, 400000 x 100000", "sparse 400000 x 100000", ""),
    ("measured: a scan of 32 slices", "a noisy scan, 32 slices", ""),
    ("measured: 64 slices, x >= 0", "a scan, against ASTRA's SART, p = 64", "ASTRA's SART"),
    ("measured: a seismic survey", "seismic, against 10 steps of PyLops", "PyLops' MDD"),
    (
        "measured: filters of 2048 taps",
        "4 x 2 filters of 2048 taps, against Toeplitz Cholesky",
        "Cholesky",
    ),
]


def main(path: str) -> None:
    cases, figure = json.loads(KEPT.read_text()), Figure((10, 7), layout="constrained")
    axes = figure.subplots(5, 2, height_ratios=[2, 4, 4, 2, 2])
    for axis, (title, case, peer) in zip(axes.flat, PANELS, strict=True):
        names = OURS | dict(zip(PEERS, PEERS, strict=True)) | {"peer": peer}
        times = {label: cases[case][key] for key, label in names.items() if key in cases[case]}
        colours = ["tab:blue" if label.startswith("tkgk") else "silver" for label in times]
        bars = axis.barh(list(times), list(times.values()), color=colours)
        axis.bar_label(bars, [f" {ms(time)}" for time in times.values()])
        axis.set(title=title, xticks=[], xlim=(0, 1.25 * max(times.values())))
        axis.invert_yaxis()
        axis.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
