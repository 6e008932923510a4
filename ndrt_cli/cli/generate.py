"""`ndrt generate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ndrt_cli.common.errors import InputError
from ndrt_cli.common.labels import for_terminal

EXAMPLES = "ndrt generate --m 600 --n 2000 --k 50 --out problem"


def generate(
    m: Annotated[int, typer.Option(min=1, help="Rows of A.")] = 600,
    n: Annotated[int, typer.Option(min=1, help="Columns of A.")] = 2000,
    k: Annotated[int, typer.Option("--k", "-k", min=1, help="Nonzeros of x.")] = 50,
    noise: Annotated[float, typer.Option(help="The norm of the noise in y.")] = 0.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same problem.")] = 1,
    out: Annotated[Path, typer.Option(help="The folder to write in.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write one of the paper's random problems as A.npy, y.npy and x.npy."""
    from ndrt_cli.common.atomic import prepare_folder
    from ndrt_cli.common.limits import require_memory
    from ndrt_cli.experiments.instances import draw
    from ndrt_cli.files.writing import holds_other_than, write_array

    if k > n:
        raise InputError(f"k = {k} is more than n = {n}")
    if not 0 <= noise < math.inf:
        raise InputError(f"noise must be a finite number of at least 0, not {noise}")
    require_memory(16 * m * n, f"a {m:,} × {n:,} matrix")
    prepare_folder(out)
    instance = draw(m, n, k, seed, trial=0, noise=noise)
    files = {out / f"{name}.npy": array for name, array in instance._asdict().items()}
    for path, array in files.items():
        if not force and holds_other_than(path, array):
            raise InputError(f"{path} holds other data; choose another --out, or add --force")
    for path, array in files.items():
        write_array(path, array)
    A, y, x = files
    print(for_terminal(f"Wrote {A}, {y} and {x}. Try:"))
    print(for_terminal(f"  ndrt recover {A} {y} --k {k} --truth {x}"))
