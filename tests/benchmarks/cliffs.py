"""auto against the best single method, over families and sizes, with noise and without."""

import numpy as np
from scipy import sparse

from ndrt_cli import recover
from tests.benchmarks.common import row, run, table, timed
from tests.dictionaries import add_noise

SINGLE = ("rhtp", "ndrtp", "nnomp", "nnsp", "nnls", "vamp", "swap")
SHAPES = ((60, 200), (300, 1000), (600, 2000), (1000, 300))
SHARES = (0.05, 0.25, 0.5)  # k over the lesser side


def blur(m, n, width=5):
    return np.exp(-((np.linspace(0, n - 1, m)[:, None] - np.arange(n)) ** 2) / (2 * width**2))


def correlated(rng, m, n):
    A = rng.standard_normal((m, n))
    for j in range(1, n):
        A[:, j] = 0.9 * A[:, j - 1] + 0.19**0.5 * A[:, j]
    return A


FAMILIES = {
    "gaussian": lambda rng, m, n: rng.standard_normal((m, n)),
    "binary": lambda rng, m, n: rng.integers(2, size=(m, n)).astype(float),
    "lognormal": lambda rng, m, n: rng.lognormal(size=(m, n)),
    "correlated": correlated,
    "blur": lambda rng, m, n: blur(m, n),
}


def spikes(rng, n, k):
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.uniform(10, 1000, k)
    return x


def compare(problem, A, y, k, names=SINGLE):
    """The best has the least residual, or is the quickest within a thousandth of that."""
    found = {}
    for name in ("auto", *names):
        result, seconds = timed(recover, A, y, k, algorithm=name)
        found[name] = max(result.residual_norm / np.linalg.norm(y), 1e-9), seconds
    residual, seconds = found.pop("auto")
    least = min(found.values())[0]
    best = min((s, name) for name, (r, s) in found.items() if r <= 1.001 * least)
    ratios = residual / least, seconds / best[0]
    row(problem, f"{residual:.1e}", f"{seconds:.3f}", best[1], *(f"{r:.2f}" for r in ratios))
    return ratios


def heading(title):
    recover(blur(40, 60), np.ones(40), 3)  # loading the compiled code stays off the clock
    table(title, "Problem", "Residual", "CPU s", "Best", "Residual / its", "Time / its")


def families():
    heading("auto over families and sizes")
    rng, ratios = np.random.default_rng(1), {}
    for family, draw in FAMILIES.items():
        for m, n in SHAPES:
            A = draw(rng, m, n)
            for k in (int(share * min(m, n)) for share in SHARES):
                for snr_db in (None, 30):
                    problem = f"{family} {m} × {n}, k = {k}, {snr_db} dB"
                    y = add_noise(A @ spikes(rng, n, k), snr_db, rng)
                    ratios[problem] = compare(problem, A, y, k)
    for noise in ("None dB", "30 dB"):
        chosen = {problem: pair for problem, pair in ratios.items() if problem.endswith(noise)}
        table(f"Over {len(chosen)} problems at {noise}", "Ratio", "Median", "90%", "Worst", "Where")
        for what, values in zip(
            ("Residual", "Time"), np.transpose([*chosen.values()]), strict=True
        ):
            percentiles = np.percentile(values, [50, 90, 100])
            row(what, *(f"{value:.2f}" for value in percentiles), [*chosen][values.argmax()])


def thresholds():
    """Each pair of sizes lies on either side of a size at which the search changes its ways."""
    recover(blur(40, 60), np.ones(40), 3)
    table("CPU s across thresholds, k = 20", "A", "n", "Plain", "With an intercept")
    rng = np.random.default_rng(1)

    def report(name, A):
        y = add_noise(A @ spikes(rng, A.shape[1], 20), 30, rng)
        calls = ({"y": y}, {"y": y + 2, "intercept": True})
        seconds = (min(timed(recover, A, k=20, **call)[1] for _ in range(2)) for call in calls)
        row(name, A.shape[1], *(f"{each:.3f}" for each in seconds))

    for n in (1000, 2040, 2060, 4090, 4110, 5780, 5800):
        bands = [np.full(n - i, np.exp(-i / 10)) for i in range(60)]
        report("sparse spike trains", sparse.diags_array(bands, offsets=-np.arange(60)).tocsc())
    for m, n in ((200, 740), (200, 760), (200, 4080), (200, 4110)):
        report(f"Gaussian, {m} rows", rng.standard_normal((m, n)))
    for m, n in ((159, 600), (160, 600), (200, 4080), (200, 4110)):
        report(f"blur, {m} rows", blur(m, n))


def extremes():
    heading("auto at the edges")
    rng = np.random.default_rng(1)
    for n in (1000, 1010, 2000):
        compare(f"blur {n} × {n}, k = 50", A := blur(n, n), A @ spikes(rng, n, 50), 50, ["nnls"])
    A = rng.lognormal(size=(500, 5000))
    compare(
        "lognormal 500 × 5000, dense x, k = 450", A, A @ rng.random(5000), 450, ["nnomp", "nnls"]
    )
    A = np.where((A := blur(2400, 2300)) > 1e-8, A, 0.0)
    y = add_noise(A @ spikes(rng, 2300, 100), 40, rng)
    compare("sparse blur 2400 × 2300, k = n", sparse.csc_array(A), y, 2300, ["nnls"])
    compare("the same, dense", A, y, 2300, ["nnls"])


if __name__ == "__main__":
    run(extremes, thresholds, families)
