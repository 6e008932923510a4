"""Images, constraints and missing cells on the command line."""

import json

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import io, sparse
from spectral import envi

from tests.commands import rows_of
from tests.files.test_cases import CASES
from tests.problems import peaks

A = peaks(12, 5, 0.2)
X = np.eye(5)[np.arange(6).reshape(2, 3) % 5] * np.arange(1, 7).reshape(2, 3, 1)
CUBE = X @ A.T


def save_h5(folder):
    with h5py.File(folder / "y.h5", "w") as file:
        file["y"] = CUBE.transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("y", "save"),
    [
        ("y.npy", lambda folder: np.save(folder / "y.npy", CUBE)),
        ("y.h5", save_h5),
        ("y.mat", lambda folder: io.savemat(folder / "y.mat", {"y": CUBE})),
        ("y.img", lambda folder: envi.save_image(str(folder / "y.hdr"), CUBE, interleave="bil")),
        ("y.npy --shape 2,3", lambda folder: np.save(folder / "y.npy", CUBE.reshape(6, 12).T)),
        (
            "y.mat --shape 2x3",
            lambda folder: io.savemat(folder / "y.mat", {"y": CUBE.reshape(6, 12, order="F").T}),
        ),
    ],
)
def test_an_image_in_any_form(shell, y, save):
    np.save(shell.folder / "A", A)
    save(shell.folder)
    shell.run(f"recover A.npy {y} --k 1 --out x.npy")
    np.testing.assert_allclose(np.load(shell.folder / "x.npy"), X, atol=1e-9)


def test_a_pixel_without_data_and_a_sparse_x(shell):
    np.save(shell.folder / "A", A)
    cube = np.where(np.arange(6).reshape(2, 3, 1) == 4, -9999, CUBE)
    envi.save_image(str(shell.folder / "y.hdr"), cube, metadata={"data ignore value": -9999})
    assert "pixel (1, 1)" in shell.refusal("recover A.npy y.hdr --k 1")
    _, err = shell.run(
        "recover A.npy y.hdr --skip-missing --out x.npz --proportions --plot maps.png"
    )
    assert "1 of 6 signals, no row is left" in err and (shell.folder / "maps.png").exists()
    shares = sparse.load_npz(shell.folder / "x.npz").toarray()
    np.testing.assert_array_equal(shares.T, np.sign(X).reshape(6, 5) * (np.arange(6) != 4)[:, None])


def test_the_titles_of_a_single_row_of_maps_are_not_cut_off(shell):
    rng = np.random.default_rng(0)
    library = rng.random((20, 3))
    np.save(shell.folder / "A", library)
    scene = rng.random((10, 14, 3)) @ library.T + rng.normal(0, 0.01, (10, 14, 20))
    np.save(shell.folder / "y", scene)
    shell.run("recover A.npy y.npy --k 3 --plot maps.png")
    top_rows = imread(shell.folder / "maps.png")[:4]
    assert (top_rows == 1).all()


def test_the_cube_among_the_cases(shell):
    (shell.folder / "c").symlink_to(CASES / "cube-npy")
    shell.run("recover c/A.csv c/y.npy --k 2 --out x.npy")
    assert np.load(shell.folder / "x.npy").shape == (2, 3, 5)


def test_constraints_by_flag(shell):
    (shell.folder / "c").symlink_to(CASES / "missing-other-column")
    line = "recover c/A.csv c/y.csv --k 3 --skip-missing"
    out, _ = shell.run(f"{line} --total 1 --keep B,T --exclude 4 --out x.csv --plot bars.png")
    table = {row[""]: float(row["s2"]) for row in rows_of(shell.folder / "x.csv")}
    assert (
        sum(table.values()) == pytest.approx(1)
        and not table["DC"]
        and "3 are proved to fit y" in out
    )
    assert "did you mean 'Mono'" in shell.refusal(f"{line} --keep Monos")
    rows = (shell.folder / "c/y.csv").read_text().replace("199.79", "9999").splitlines()
    shell.write("y.csv", "\n".join(rows))
    shell.write(
        "w.csv", "".join(f"{r.split(',')[0]},{int('9999' not in r)}\n" for r in rows[:0:-1])
    )
    record = json.loads(shell.run("recover c/A.csv y.csv --column s1 --weights w.csv --json")[0])
    assert record["values"] == pytest.approx([2, 3]) and record["k"] == 2 and record["optimal"]
