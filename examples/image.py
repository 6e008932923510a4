"""An image experiment: a picture of discs is measured through its cosine coefficients.

After `ndrt sweep --config image.toml`, run this file to see the reconstructions side by side.
"""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dctn, idctn

Array = NDArray[np.float64]

# Each has a row, a column, a radius and a shade of grey.
DISCS = [(0.4, 0.4, 0.3, 0.5), (0.7, 0.7, 0.2, 1.0), (0.3, 0.7, 0.1, 0.8)]


def coefficients(rng: np.random.Generator, n: int, k: int) -> Array:
    """All n coefficients of one square picture. From trial to trial, only A changes."""
    side = round(n**0.5)
    rows, columns = np.mgrid[:side, :side] / side
    image = np.zeros((side, side))
    for row, column, radius, grey in DISCS:
        image[np.hypot(rows - row, columns - column) < radius] = grey
    return dctn(image, norm="ortho").ravel()


def psnr(found: Array, true: Array) -> float:
    """In dB, for a peak of 1. The transform is orthogonal, so it keeps the squared error."""
    return float(-10 * np.log10(np.mean((found - true) ** 2)))


def draw_reconstructions(folder: str) -> None:
    """Write reconstructions.png in a run's folder, with a row for each solver."""
    from matplotlib.figure import Figure

    from ndrt_cli import load_run

    answers = load_run(folder).answers
    solvers = answers.groupby("algorithm", sort=False)
    columns = answers.m.nunique() + 1
    figure = Figure(figsize=(1.4 * columns, 1.6 * len(solvers)), layout="constrained")
    grid = figure.subplots(len(solvers), columns, squeeze=False)
    for panels, (label, rows) in zip(grid, solvers, strict=True):
        pictures = [("The picture", rows.true_x.iloc[0])]
        pictures += [(f"m = {r.m}: {psnr(r.x, r.true_x):.1f} dB", r.x) for r in rows.itertuples()]
        for axes, (title, x) in zip(panels, pictures, strict=False):
            side = round(x.size**0.5)
            axes.imshow(idctn(x.reshape(side, side), norm="ortho"), cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[])
            axes.set_title(title, fontsize=9)
        panels[0].set_ylabel(label)
    figure.savefig(f"{folder}/reconstructions.png", dpi=150)


if __name__ == "__main__":
    draw_reconstructions(sys.argv[1] if sys.argv[1:] else "results/image")
