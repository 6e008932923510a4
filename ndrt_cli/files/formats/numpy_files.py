"""NumPy's .npy and .npz. Headers are checked before any data is read; nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from ndrt_cli.common.errors import InputError
from ndrt_cli.common.limits import require_memory
from ndrt_cli.files.table import choose


def read_npy(path: Path) -> Any:
    with path.open("rb") as file:
        return _read_array(file, path.stat().st_size)


def read_npz(path: Path, name: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}

        def read(key: str) -> Any:
            with archive.open(members[key]) as file:
                return _read_array(file, members[key].file_size)

        if name is None and {"format", "shape", "data"} <= members.keys():
            for key in members:  # SciPy reads them again, once they are known to be harmless
                read(key)
            return sparse.load_npz(path)
        return read(choose(name, members))


def _read_array(file: IO[bytes], size: int) -> Any:
    major, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded")
    count = math.prod(shape)
    require_memory(count * max(dtype.itemsize, 8), f"its array of shape {shape}")
    if (missing := file.tell() + count * dtype.itemsize - size) > 0:
        raise InputError(f"it is truncated: {missing:,} bytes of its {shape} array are missing")
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))
