"""The results of `ndrt recover` in words and as JSON."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ndrt_cli.common.labels import aligned, for_terminal
from ndrt_cli.experiments.instances import relative_error
from ndrt_cli.solvers.linalg.vectors import Array, largest, norm
from ndrt_cli.solvers.result import Result

_MOST_ENTRIES, _MOST_SIGNALS = 10, 25


@dataclass(frozen=True)
class Solutions:
    """A result for the columns of a 2-D y, with what is needed to tell of it."""

    result: Result
    Y: Array
    asked_for: str
    seconds: float
    labels: list[str] | None
    signals: list[str] | None
    truth: Array | None

    def as_json(self) -> Any:
        """One object, or a list of them for several signals."""
        records = [self._record(j) for j in range(self.Y.shape[1])]
        return records if len(records) > 1 else records[0] | {"seconds": self.seconds}

    def as_text(self) -> str:
        return self._overview() if self.Y.shape[1] > 1 else self._details()

    def _record(self, j: int) -> dict[str, Any]:
        names = [field.name for field in fields(Result) if field.name != "x"]
        record = {name: np.asarray(getattr(self.result, name)[j]).tolist() for name in names}
        x = self.result.x[:, j]
        record["values"] = x[record["support"]].tolist()
        record["relative_residual"] = record["residual_norm"] / (norm(self.Y[:, j]) or 1.0)
        if self.labels:
            record["labels"] = [self.labels[i] for i in record["support"]]
        if self.signals:
            record["column"] = self.signals[j]
        if self.truth is not None:
            record["relative_error"] = relative_error(x, self.truth[:, j])
        return record

    def _details(self) -> str:
        record, x = self._record(0), self.result.x[:, 0]
        method, reason = record["algorithm"], self.result.stop_reason[0]
        if method != self.asked_for:
            method += " (chosen by auto)" if self.asked_for == "auto" else " (since k ≥ n)"
        facts = {
            "algorithm": method,
            "stop reason": f"{reason} ({reason.message})",
            "iterations": record["iterations"],
            "residual": "{residual_norm:.4g} ({relative_residual:.3g} of ‖y‖)".format(**record),
            "time": f"{self.seconds:.3g} s",
            "nonzeros": len(record["support"]),
        }
        if self.truth is not None:
            facts["error"] = f"{record['relative_error']:.3g} relative to the truth"
        lines = [f"{name:<12} {value}" for name, value in facts.items()]
        if top := _descending(x, _MOST_ENTRIES):
            rows = [[self._name(i), f"{x[i]:.6g}"] for i in top]
            lines += ["", "Largest entries", aligned([["column", "value"], *rows], "  ")]
        return "\n".join(lines)

    def _overview(self) -> str:
        count = self.Y.shape[1]
        extra = ["relative_error"] * (self.truth is not None)
        rows = [["signal", "algorithm", "stop reason", "residual / ‖y‖", *["error"] * len(extra)]]
        rows[0].append("largest entries")
        for j in range(min(count, _MOST_SIGNALS)):
            record = self._record(j)
            numbers = [f"{record[key]:.3g}" for key in ("relative_residual", *extra)]
            top = ", ".join(map(self._name, _descending(self.result.x[:, j], 3)))
            signal = record.get("column", str(j))
            rows.append([signal, record["algorithm"], record["stop_reason"], *numbers, top])
        lines = [aligned(rows)]
        if count > _MOST_SIGNALS:
            lines.append(f"… and {count - _MOST_SIGNALS:,} more; --out and --json give all")
        methods = ", ".join(
            f"{n:,} by {name}" for name, n in Counter(self.result.algorithm).items()
        )
        return "\n".join([*lines, f"{count:,} signals in {self.seconds:.3g} s: {methods}"])

    def _name(self, i: int) -> str:
        return for_terminal(self.labels[i]) if self.labels else str(i)


def _descending(x: Array, count: int) -> list[int]:
    return sorted(largest(x, count).tolist(), key=lambda i: -x[i])
