"""Redraw the paper's experiments: python benchmarks/paper.py [CLIP] [--quick] [-o FOLDER]"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from clips import video_system
from matplotlib.figure import Figure
from measure import settle

import tkgk
from tkgk._apps.cli.demo import quality

VIDEO_SOLVERS = {
    **{f"GS-TKGK-{s.upper()}": {"strategy": s} for s in ("rr", "so", "is")},
    "tAKSHBM": {"method": "takshbm"},
    **{f"TK-{s.upper()}": {"method": "tk", "strategy": s} for s in ("rr", "so", "is")},
}


def band(axis: Any, x: np.ndarray, curves: np.ndarray, label: str) -> None:
    """The median of several trials, with their quartiles and their range."""
    low, lower, median, upper, high = np.quantile(curves, [0, 0.25, 0.5, 0.75, 1], axis=0)
    colour = axis.semilogy(x, median, label=label)[0].get_color()
    axis.fill_between(x, lower, upper, color=colour, alpha=0.35, linewidth=0)
    axis.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)


def synthetic(
    path: Path, shape: tuple[int, ...], cases: list[tuple[int, int]], solvers: dict, trials: int
) -> None:
    figure = Figure((11, 6), layout="constrained")
    for (by_epoch, by_time), (kappa, rank) in zip(figure.subplots(2, 3).T, cases, strict=True):
        systems = [
            tkgk.problems.synthetic(*shape, rank=rank, kappa=kappa, rng=t) for t in range(trials)
        ]
        settle()
        for label, options in solvers.items():
            runs = [
                tkgk.solve(A, B, x_true=X, rse_tol=1e-12, rtol=0, maxiter=10**5, **options).history
                for A, B, X in systems
            ]
            counts, times = [np.arange(len(h.rse)) for h in runs], [1e3 * h.time for h in runs]
            for axis, clocks in ((by_epoch, counts), (by_time, times)):
                grid = np.linspace(0, max(clock[-1] for clock in clocks), 200)
                logs = [
                    np.interp(grid, c, np.log(h.rse)) for c, h in zip(clocks, runs, strict=True)
                ]
                band(axis, grid, np.exp(logs), label)
            epochs, time = (np.median([c[-1] for c in clocks]) for clocks in (counts, times))
            print(f"kappa {kappa}, rank {rank}, {label}: {epochs:g} epochs, {time:.1f} ms")
        by_epoch.set(title=f"kappa = {kappa}, r = {rank}", xlabel="epochs", ylabel="RSE")
        by_time.set(xlabel="ms", ylabel="RSE")
        by_epoch.legend()
    figure.savefig(path, dpi=80)


def video_curves(path: Path, A: np.ndarray, B: np.ndarray, X: np.ndarray, epochs: int) -> None:
    figure = Figure((11, 4), layout="constrained")
    by_epoch, by_time = figure.subplots(1, 2)
    for label, options in VIDEO_SOLVERS.items():
        history = tkgk.solve(A, B, x_true=X, rtol=0, maxiter=epochs, **options).history
        by_epoch.semilogy(history.rse, label=label)
        by_time.semilogy(history.time, history.rse)
        print(f"{label}: RSE {history.rse[-1]:.2e} at epoch {epochs}, {history.time[-1]:.1f} s")
    by_epoch.set(xlabel="full iterations", ylabel="RSE")
    by_time.set(xlabel="seconds", ylabel="RSE")
    by_epoch.legend()
    figure.savefig(path, dpi=80)


def video_table(folder: Path, A: np.ndarray, B: np.ndarray, X: np.ndarray, rse: float) -> None:
    lines = ["| method | epochs | seconds | PSNR | SSIM |", "| --- | --- | --- | --- | --- |"]
    clips = {"original": X, "blurred": B}
    for label, options in VIDEO_SOLVERS.items():
        result = tkgk.solve(A, B, x_true=X, rse_tol=rse, rtol=0, **options)
        (psnr, ssim), time = quality(result.x, X), result.history.time[-1]
        lines.append(f"| {label} | {result.epochs} | {time:.2f} | {psnr:.2f} | {ssim:.4f} |")
        if label in ("tAKSHBM", "GS-TKGK-SO", "TK-SO"):
            clips[label] = result.x
    print(*lines, sep="\n")
    (folder / "table.md").write_text("\n".join(lines) + "\n")

    figure = Figure((11, 7.6), layout="constrained")
    for axes, number in zip(figure.subplots(4, 5), (20, 51, 72, 100), strict=True):
        k = [(number - 1) * X.shape[2] // 120]
        for axis, (label, clip) in zip(axes, clips.items(), strict=True):
            axis.imshow(clip[:, :, k[0]], cmap="gray", vmin=0, vmax=255)
            scores = "{:.1f} dB, {:.3f}".format(*quality(clip[:, :, k], X[:, :, k]))
            axis.set_title(f"frame {k[0] + 1}" if clip is X else f"{label}: {scores}", fontsize=9)
            axis.set_axis_off()
    figure.savefig(folder / "frames.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, help="default: carphone_pristine.mp4")
    parser.add_argument("--quick", action="store_true", help="2 trials, and a part of the clip")
    parser.add_argument("--rse", type=float, default=5e-3, help="where the table's runs stop")
    parser.add_argument("-o", "--output", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    folder, trials = arguments.output, 2 if arguments.quick else 10
    folder.mkdir(parents=True, exist_ok=True)

    forms = {"GS-TKGK-SO": {"tau": 10}, "Tri-TKGK-SO": {"tau": 10, "method": "tri-tkgk"}}
    synthetic(
        folder / "forms.png", (200, 120, 3, 120), [(10, 90), (10, 60), (100, 60)], forms, trials
    )
    taus = {f"tau = {tau}": {"tau": tau} for tau in (1, 2, 3, 5, 10)}
    synthetic(folder / "tau.png", (100, 75, 3, 75), [(10, 75), (10, 50), (100, 50)], taus, trials)
    A, B, X = video_system(arguments.clip)
    if arguments.quick:
        X = X[:, X.shape[1] // 2 :][:, :32]
        B = tkgk.tprod(A, X)
    video_table(folder, A, B, X, arguments.rse)
    video_curves(folder / "video.png", A, B, X, 20 if arguments.quick else 2000)


if __name__ == "__main__":
    main()
