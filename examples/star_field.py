"""Recover a star field from a blurred, noisy photograph with a quarter as many pixels.

A is given as an operator, which blurs the sky and then bins its pixels.
Run this file to write star-field.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

from ndrt_cli import recover

Array = NDArray[np.float64]

SKY = 64  # pixels along each side
PHOTO = SKY // 2
STARS = 60
BLUR = 1.5  # the standard deviation of the point-spread function, in pixels of the sky
SNR_DB = 40


def photograph(sky: Array) -> Array:
    """Ax: blur the sky, and add up each block of 2 × 2 pixels."""
    blurred = gaussian_filter(sky.reshape(SKY, SKY), BLUR, mode="constant")
    return blurred.reshape(PHOTO, 2, PHOTO, 2).sum(axis=(1, 3)).ravel()


def back_project(photo: Array) -> Array:
    """Aᵀr: copy each pixel to its block, and blur."""
    enlarged = np.kron(photo.reshape(PHOTO, PHOTO), np.ones((2, 2)))
    return gaussian_filter(enlarged, BLUR, mode="constant").ravel()


rng = np.random.default_rng(0)
truth = np.zeros(SKY**2)
truth[rng.choice(SKY**2, STARS, replace=False)] = rng.uniform(0.3, 1.0, STARS)

A = LinearOperator((PHOTO**2, SKY**2), matvec=photograph, rmatvec=back_project, dtype=float)
clean = A @ truth
noise = rng.standard_normal(clean.size)
y = clean + noise * 10 ** (-SNR_DB / 20) * np.linalg.norm(clean) / np.linalg.norm(noise)

result = recover(A, y, k=STARS)

found = np.count_nonzero(truth[result.support])
error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
print(f"{found} of {STARS} stars are on their true pixel. The relative error is {error:.2g}.")

panels = {
    f"The sky x: {STARS} stars in {SKY} × {SKY} pixels": truth.reshape(SKY, SKY),
    f"The photograph y: {PHOTO} × {PHOTO} pixels": y.reshape(PHOTO, PHOTO),
    f"Recovered: {found} of {STARS} stars in place": result.x.reshape(SKY, SKY),
}
figure, row = plt.subplots(1, 3, figsize=(9, 3.35), layout="constrained")
for axes, (title, image) in zip(row, panels.items(), strict=True):
    axes.imshow(image, cmap="afmhot", vmin=0, interpolation="nearest")
    axes.set_title(title, fontsize=11)
    axes.set_axis_off()
figure.savefig("star-field.png", dpi=150)
