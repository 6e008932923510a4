"""Matrix Market files, dense or sparse."""

import io
from pathlib import Path
from typing import Any

from scipy.io import mminfo, mmread

from ndrt_cli.common.decoding import decode
from ndrt_cli.common.limits import require_memory

BANNER = "%%MatrixMarket"


def read_matrix_market(path: Path) -> Any:
    require_memory(4 * path.stat().st_size, "its text")
    data = decode(path.read_bytes()).strip().encode() + b"\n"
    m, n, entries, layout, *_ = mminfo(io.BytesIO(data))
    needed = 8 * m * n if layout == "array" else 32 * entries + 8 * (m + n)
    require_memory(needed, f"its array of shape {(m, n)}")
    return mmread(io.BytesIO(data), spmatrix=False)
