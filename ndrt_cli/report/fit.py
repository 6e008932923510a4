"""The figure of `ndrt recover --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ndrt_cli.report.style import LOOKS, figure_to, short
from ndrt_cli.solvers.linalg.vectors import Array

_MOST_LABELS = 40
_COLOUR = LOOKS["ndrtp"][0]


def draw_fit(
    path: Path, y: Array, fitted: Array, x: Array, truth: Array | None, labels: list[str] | None
) -> None:
    """One signal: the entries of x, y with its fit, and the residual."""
    with figure_to(path, size=(7.5, 7)) as figure:
        top, middle, bottom = figure.subplots(3, height_ratios=(3, 3, 1.5))
        _draw_entries(top, x, truth, labels)
        middle.plot(y, color="0.6", linewidth=2, label="y")
        middle.plot(fitted, color=_COLOUR, linewidth=0.8, label="Ax")
        middle.set_ylabel("Measurement")
        bottom.plot(y - fitted, color="0.3", linewidth=0.8)
        bottom.set(xlabel="Row of A", ylabel="y − Ax")
        for axes in (top, middle):
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def draw_shares(path: Path, X: Array, labels: list[str] | None, signals: list[str] | None) -> None:
    """Many signals: each one's x as shares of its sum, for the columns of A that matter most."""
    totals = X.sum(axis=0)
    shares = X / np.where(totals > 0, totals, 1.0)
    count = np.clip(np.count_nonzero(shares.any(axis=1)), 1, _MOST_LABELS)
    shown = np.sort(np.argsort(-shares.sum(axis=1), kind="stable")[:count])
    with figure_to(path, size=(7.5, 2.5 + 0.16 * count)) as figure:
        axes = figure.subplots()
        image = axes.imshow(shares[shown], cmap="Blues", aspect="auto", vmin=0, vmax=1)
        figure.colorbar(image, label="Share of the signal's x")
        axes.set_yticks(range(count), [short(labels[i]) if labels else str(i) for i in shown])
        if signals and len(signals) <= _MOST_LABELS:
            axes.set_xticks(range(len(signals)), map(short, signals), rotation=90)
        axes.set(xlabel="Column of y", ylabel="Column of A")
        axes.grid(False)


def _draw_entries(axes: Axes, x: Array, truth: Array | None, labels: list[str] | None) -> None:
    shown = np.flatnonzero(x if truth is None else np.abs(x) + np.abs(truth))
    places = shown
    if labels and shown.size <= _MOST_LABELS:
        places = np.arange(shown.size)
        axes.set_xticks(places, [short(labels[j], 20) for j in shown], rotation=45, ha="right")
    axes.vlines(places, 0, x[shown], color=_COLOUR, linewidth=0.8)
    axes.plot(places, x[shown], "o", color=_COLOUR, label="Recovered")
    if truth is not None:
        axes.plot(places, truth[shown], "o", color="0.2", mfc="none", markersize=7, label="True")
    axes.set(xlabel="Column of A", ylabel="x")
