"""MATLAB's .mat files: v4 to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from ndrt_cli.common.errors import InputError, import_extra
from ndrt_cli.common.limits import require_memory
from ndrt_cli.files.table import choose

_NUMERIC = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(path: Path, name: str | None) -> Any:
    with path.open("rb") as file:
        if io.matlab.matfile_version(file)[0] == 2:
            return _read_hdf5(path, name)
        found = {key: (shape, kind) for key, shape, kind in io.whosmat(file) if kind in _NUMERIC}
        name = choose(name, found)
        shape, kind = found[name]
        # A sparse logical array is listed like a dense one, so its shape says nothing of its size.
        count = shape[-1] if kind in ("sparse", "logical") else math.prod(map(int, shape))
        require_memory(8 * int(count), f"its array of shape {shape}")
        return io.loadmat(file, variable_names=[name], spmatrix=False)[name]


def _read_hdf5(path: Path, name: str | None) -> Any:
    h5py = import_extra("h5py", "hdf5", "a MAT file of version 7.3")
    with h5py.File(path, "r") as file:
        local = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
        item = file[choose(name, [key for key in local if _class_of(file[key]) in _NUMERIC])]
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if "MATLAB_sparse" not in item.attrs:
            return _load(item).T  # MATLAB stores columns first
        starts = _load(item["jc"])
        data, rows = (_load(item[key]) if key in item else np.empty(0) for key in ("data", "ir"))
        shape = (int(item.attrs["MATLAB_sparse"]), starts.size - 1)
        return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _load(dataset: Any) -> Any:
    if dataset.dtype.names:
        raise InputError("it holds complex numbers; only real ones will do")
    require_memory(8 * math.prod(dataset.shape), f"its array of shape {dataset.shape[::-1]}")
    return np.asarray(dataset[()])
