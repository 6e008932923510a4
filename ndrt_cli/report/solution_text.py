"""The results of `ndrt recover` in words."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ndrt_cli.common.labels import aligned
from ndrt_cli.report.solution import Solutions
from ndrt_cli.solvers.linalg.vectors import largest

_MOST_ENTRIES, _MOST_SIGNALS, _ENTRIES_A_SIGNAL = 10, 25, 3
_WORTH_NAMING = 0.2  # the probability from which a column outside the fit is listed too


def describe_solutions(found: Solutions) -> str:
    return _overview(found) if len(found.answers) > 1 else _details(found)


def _details(found: Solutions) -> str:
    record, request = found.record(0), found.request
    method, reason = record["algorithm"], found.answers.reason[0]
    if method != request.algorithm:
        method += " (chosen by auto)" if request.algorithm == "auto" else " (since k ≥ n)"
    advice = reason.message if request.k else reason.message.partition("; a larger k")[0]
    facts = {
        "algorithm": method,
        "stop reason": f"{reason} ({advice})",
        "iterations": record["iterations"],
        "residual": "{residual_norm:.4g} ({relative_residual:.3g} of ‖y‖)".format(**record),
        "deviance": "deviance" in record and f"{record['deviance']:.4g}",
        "optimality": _optimality(record),
        "time": f"{found.seconds:.3g} s",
        "k": request.k is None and _choice(found),
        "nonzeros": len(record["support"]),
        "intercept": request.intercept and f"{record['intercept']:.6g}",
        "error": found.truth is not None
        and f"{record['relative_error']:.3g} relative to the truth",
    }
    lines = [f"{name:<12} {value}" for name, value in facts.items() if value is not False]
    entries = _entries(found)
    return "\n".join(lines + ["", "Largest entries", aligned(entries, "  ")] * (len(entries) > 1))


def _optimality(record: dict[str, Any]) -> str:
    if record["optimal"]:
        return "proved best"
    if not record["lower_bound"]:
        return "not proved; a better fit may exist"
    gap = 1 - record["lower_bound"] / record["residual_norm"]
    return f"not proved; the best fit's residual is at most {100 * gap:.2g}% lower"


def _choice(found: Solutions) -> str:
    k, misfit = found.answers.k[0], "deviance" if found.solved.is_counts else "residual"
    pairs = zip((k - 1, k + 1), found.answers.neighbours[0], strict=True)
    others = [f"{value:.4g} at k = {other}" for other, value in pairs if math.isfinite(value)]
    return f"{k}, chosen" + f"; the {misfit} is {' and '.join(others)}" * bool(others)


def _entries(found: Solutions) -> list[list[str]]:
    x, posterior = found.answers.x(0, found.solved.n), found.answers.posterior[0]
    top, total = _descending(x, _MOST_ENTRIES), np.abs(x).sum() or 1.0
    rows = [["column", "value", "share"]]
    if posterior is not None:
        likely = _descending(posterior.probability * (x == 0), _MOST_ENTRIES)
        top += [j for j in likely if posterior.probability[j] >= _WORTH_NAMING]
        rows[0] += ["probability", "95% interval", "rivals"]
    for j in top:
        rows.append([found.name(j), f"{x[j]:.6g}", f"{x[j] / total:.1%}"])
        if posterior is not None:
            interval = f"{_brief(posterior.low[j])} to {_brief(posterior.high[j])}"
            rivals = ", ".join(map(found.name, posterior.rivals.get(j, ())))
            rows[-1] += [f"{posterior.probability[j]:.2f}", interval, rivals]
    return rows


def _overview(found: Solutions) -> str:
    count, has_truth = len(found.answers), found.truth is not None
    lines = [_by_column(found) if found.image else _by_signal(found, has_truth)]
    if count > _MOST_SIGNALS and not found.image:
        lines.append(f"… and {count - _MOST_SIGNALS:,} more; --out and --json give all")
    methods = ", ".join(f"{n:,} by {name}" for name, n in Counter(found.answers.method).items())
    proved = f"; {found.optimal.sum():,} proved best" * (not found.solved.is_counts)
    return "\n".join([*lines, f"{count:,} signals in {found.seconds:.3g} s: {methods}{proved}"])


def _by_signal(found: Solutions, has_truth: bool) -> str:
    misfit = (
        ("deviance", "deviance")
        if found.solved.is_counts
        else ("residual / ‖y‖", "relative_residual")
    )
    columns = dict([("k", "k"), misfit, *[("error", "relative_error")] * has_truth])
    rows, entries = [["signal", *columns]], ["largest entries"]
    for j in range(min(len(found.answers), _MOST_SIGNALS)):
        record = found.record(j)
        rows.append([found.signal_name(j), *(f"{record[key]:.3g}" for key in columns.values())])
        entries.append(_largest_in_a_line(found, j))
    return "\n".join(map("{}  {}".format, aligned(rows).split("\n"), entries))


def _largest_in_a_line(found: Solutions, j: int) -> str:
    x, posterior = found.answers.x(j, found.solved.n), found.answers.posterior[j]
    parts = []
    for i in _descending(x, _ENTRIES_A_SIGNAL):
        chance = "" if posterior is None else f", p {posterior.probability[i]:.2f}"
        parts.append(f"{found.name(i)} {_brief(x[i])} ({x[i] / np.abs(x).sum():.0%}{chance})")
    reason = found.answers.reason[j]
    return ", ".join(parts + [f"[{reason}]"] * (not reason.converged))


def _by_column(found: Solutions) -> str:
    """An image has too many pixels to list."""
    count, shares = len(found.answers), found.shares.tocsr()
    rows = [["column", "pixels", "mean share"]]
    for j in found.main_columns(_MOST_ENTRIES):
        rows.append([found.name(j), f"{shares[[j]].nnz:,}", f"{shares[[j]].sum() / count:.1%}"])
    return aligned(rows)


def _brief(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _descending(x: Any, count: int) -> list[int]:
    return sorted(largest(x, count).tolist(), key=lambda i: -x[i])
