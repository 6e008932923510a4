"""The real dictionaries, and the exhaustive search that says what is best on them."""

from itertools import combinations, islice

import numpy as np
import pandas as pd
from scipy.io import loadmat

from tests.problems import DATA


def cosmic(version):
    """The signatures and the 21 tumours. The files list the mutation types in the same order."""
    names = (f"COSMIC_{version}_SBS_GRCh37.txt", "Samples.txt")
    A, Y = (np.loadtxt(DATA / "cosmic" / name, str, delimiter="\t", skiprows=1) for name in names)
    assert list(A[:, 0]) == list(Y[:, 0])
    return A[:, 1:].astype(float), Y[:, 1:].astype(float)


def usgs():
    return loadmat(DATA / "usgs" / "USGS_1995_Library.mat")["datalib"][:, 3:]


def samson():
    """The library and the scene, with one pixel a column."""
    folder = DATA / "samson"
    return loadmat(folder / "spectral_library_samson.mat")["A"], loadmat(folder / "samson_1.mat")[
        "V"
    ]


def cohort(tissue, mutations):
    """COSMIC v3.4, the counts of 50 simulated tumours, and their true shares."""
    A = pd.read_csv(DATA / "cosmic" / "COSMIC_v3.4_SBS_GRCh37.txt", sep="\t", index_col=0)
    Y, X = (
        pd.read_csv(DATA / "cohorts" / f"{tissue}-{mutations}-{part}.csv", index_col=0)
        for part in ("counts", "weights")
    )
    return A.to_numpy(), Y.loc[A.index].to_numpy(), X.reindex(A.columns).fillna(0).to_numpy()


def mixtures(A, count, k=5, snr_db=None, seed=1):
    """Signals of k random columns with flat Dirichlet weights, and those weights."""
    rng = np.random.default_rng(seed)
    X = np.zeros((A.shape[1], count))
    for x in X.T:
        x[rng.choice(len(x), k, replace=False)] = rng.dirichlet(np.ones(k))
    return add_noise(A @ X, snr_db, rng), X


def add_noise(Y, snr_db, rng):
    if snr_db is None:
        return Y
    E = rng.standard_normal(Y.shape)
    return Y + E * np.linalg.norm(Y, axis=0) / np.linalg.norm(E, axis=0) * 10 ** (-snr_db / 20)


def exhaustive_residuals(A, Y, k):
    """The least residual norm of each signal: the best positive fit on any k columns or fewer."""
    gram, products = A.T @ A, A.T @ Y
    explained = np.zeros(Y.shape[1])
    for size in range(1, k + 1):
        supports = combinations(range(A.shape[1]), size)
        while len(S := np.array(list(islice(supports, 20_000)))):
            W = np.linalg.inv(gram[S[:, :, None], S[:, None, :]]) @ products[S]
            gains = (W * products[S]).sum(axis=1) * (W >= 0).all(axis=1)
            explained = np.maximum(explained, gains.max(axis=0))
    return np.sqrt(np.maximum((Y**2).sum(axis=0) - explained, 0))
