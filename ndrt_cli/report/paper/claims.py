"""Each claim of the paper's experiments, with our figure for it and the verdict that follows."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

from ndrt_cli.report.paper.evidence import (
    changes_under_noise,
    fitted_threshold,
    is_ndrtp_faster,
    k50_by_option,
    log_times,
    require_whole_transitions,
    success_rate,
)
from ndrt_cli.report.paper.runs import AS_WRITTEN, NAMES, SOLVERS, MissingTrials, PaperRuns
from ndrt_cli.report.paper.table1 import present_solvers, tally_of
from ndrt_cli.report.runs.names import proper_name
from ndrt_cli.report.runs.tables import ReportTable
from ndrt_cli.report.runs.thresholds import PERCENTS

_CLOSE = 0.05  # the share by which two thresholds may differ, and still count as alike
_MOSTLY = 0.9  # the share of comparisons that must agree, for times to keep their order
_NOTES = [
    "As written, NNSP is from the run nnsp-projection, and the other solvers from noiseless. "
    "Claims on time and noise rest on noiseless and noisy, which solve NNLS exactly, unless "
    "gradient projection is named.",
    "k₅₀ is where a fitted logistic curve passes a success rate of 50%, and two that lie within "
    f"{_CLOSE:.0%} count as alike. Times are compared as far as the figures draw both "
    "solvers. A loss under noise must pass McNemar's test at 5%.",
]


class Finding(NamedTuple):
    text: str
    verdict: str


def _verdict(*parts: bool) -> str:
    """On a claim whose parts hold or do not."""
    if all(parts):
        return "Reproduced"
    return "Partly reproduced" if any(parts) else "Not reproduced"


def _in_both_readings(
    check: Callable[[PaperRuns, str], tuple[str, bool]], runs: PaperRuns
) -> Finding:
    """Check a claim by the protocol as written and in the run table1, as far as they are there."""
    found = {}
    needs = []
    for reading, words in ((AS_WRITTEN, AS_WRITTEN), ("table1", "in table1")):
        try:
            found[words] = check(runs, reading)
        except MissingTrials as missing:
            needs.append(str(missing))
    if not found:
        raise MissingTrials(", or ".join(needs))
    text = " ".join(f"{words.capitalize()}: {text}." for words, (text, _) in found.items())
    holding = [words for words, (_, holds) in found.items() if holds]
    if len(found) == 1:
        return Finding(text, f"{_verdict(bool(holding))} {next(iter(found))}")
    if len(holding) == 1:
        return Finding(text, f"Reproduced only {holding[0]}")
    return Finding(text, _verdict(bool(holding)))


def _table1(runs: PaperRuns) -> Finding:
    tallies = {
        "As written": tally_of(present_solvers(runs, AS_WRITTEN)),
        "In table1": tally_of(present_solvers(runs, "table1")),
    }
    whole = [tally for tally in tallies.values() if not tally.shortfall]
    if not whole:
        raise MissingTrials("every solver's transition, as written or in table1")
    text = " ".join(f"{words}: {t} cells{t.shortfall}." for words, t in tallies.items() if t.judged)
    some_hold = any(tally.reproduced for tally in whole)
    all_hold = tallies["As written"] in whole and all(t.reproduced == t.judged for t in whole)
    return Finding(text, _verdict(some_hold, all_hold))


def _ranking(runs: PaperRuns, reading: str) -> tuple[str, bool]:
    claimed = ["ndrtp", "rhtp", "nnsp", "ndrt", "rht", "nnomp"]
    orders = {}
    for percent in PERCENTS:
        levels = {name: fitted_threshold(runs, reading, name, percent) for name in SOLVERS}
        orders[percent] = sorted(SOLVERS, key=levels.__getitem__, reverse=True)
    for percent, order in orders.items():
        if order != claimed:
            return f"at {percent}% it is {', '.join(map(proper_name, order))}", False
    return "the same at all three rates", True


def _ndrtp_at_310(runs: PaperRuns, reading: str) -> tuple[str, bool]:
    rate = success_rate(runs, reading, "ndrtp", 310)
    return f"{rate:.0%}", rate > 0.9


def _others_at_310(runs: PaperRuns, reading: str) -> tuple[str, bool]:
    rhtp = success_rate(runs, reading, "rhtp", 310)
    others = max(
        success_rate(runs, reading, name, 310) for name in ("rht", "nnomp", "nnsp", "ndrt")
    )
    return f"{rhtp:.0%}, and at most {others:.0%}", rhtp < 0.5 and others < 0.1


def _ndrt_at_250(runs: PaperRuns, reading: str) -> tuple[str, bool]:
    rate = success_rate(runs, reading, "ndrt", 250)
    return f"{rate:.0%}", rate >= 0.9


def _weakest_at_250(runs: PaperRuns, reading: str) -> tuple[str, bool]:
    rht = success_rate(runs, reading, "rht", 250)
    nnomp = success_rate(runs, reading, "nnomp", 250)
    return f"{rht:.0%} and {nnomp:.0%}", rht < 0.6 and nnomp == 0


def _step_of_ndrtp(runs: PaperRuns) -> Finding:
    k50 = k50_by_option(runs, "stepsize", "step", best=8)
    rises = _is_rising(k for step, k in k50.items() if step <= 8)
    return Finding(_describe_k50(k50, "λ"), _verdict(rises, k50[10] < k50[8]))


def _eps_of_ndrtp(runs: PaperRuns) -> Finding:
    k50 = k50_by_option(runs, "epsilon", "eps", best=0.5)
    rises = _is_rising(k for eps, k in k50.items() if eps <= 0.3)
    later = [k for eps, k in k50.items() if eps >= 0.3]
    return Finding(
        _describe_k50(k50, "ε"), _verdict(rises, min(later) >= (1 - _CLOSE) * max(later))
    )


def _step_of_ndrt(runs: PaperRuns) -> Finding:
    k50 = k50_by_option(runs, "ndrt-step", "step", best=2)
    good = [k >= (1 - _CLOSE) * max(k50.values()) for step, k in k50.items() if 2 <= step <= 3]
    return Finding(_describe_k50(k50, "λ"), _verdict(*good))


def _time_beside(rival: str, is_claimed_faster: bool, runs: PaperRuns) -> Finding:
    is_faster = is_ndrtp_faster(runs, "noiseless", rival)
    holding = is_faster.index[is_faster == is_claimed_faster]
    text = f"It does at {len(holding)} of {len(is_faster)} values of k"
    if 0 < len(holding) < len(is_faster):
        text += f", from {holding.min()} to {holding.max()}"
    return Finding(f"{text}.", _verdict(*(is_faster == is_claimed_faster)))


def _overtaking(runs: PaperRuns) -> Finding:
    """Judged with the paper's own method for NNLS."""
    sentences = []
    parts = []
    for run, method in (
        ("gradient-projection", "gradient projection"),
        ("noiseless", "exact NNLS"),
    ):
        if run == "noiseless" and run not in runs.studies:
            continue
        clauses = []
        require_whole_transitions(runs, run, ("nnomp", "nnsp"))
        for rival in ("nnomp", "nnsp"):
            is_faster = is_ndrtp_faster(runs, run, rival)
            slower = is_faster.index[~is_faster]
            stays_faster = is_faster.index[is_faster.index > max(slower, default=0)]
            when = f"from k = {stays_faster.min()}" if len(stays_faster) else "at no large k"
            clauses.append(f"than {proper_name(rival)} {when}")
            if run == "gradient-projection":
                parts.append(bool(is_faster.iloc[-1] and not is_faster.iloc[0]))
        sentences.append(f"With {method}, it is faster {', and '.join(clauses)}.")
    return Finding(" ".join(sentences), _verdict(*parts))


def _noise_costs_all(runs: PaperRuns) -> Finding:
    changes = [changes_under_noise(runs, name) for name in SOLVERS]
    solves, lost, gained = map(sum, zip(*changes, strict=True))
    text = f"Of {solves:,} solves, {lost} succeed only without noise, and {gained} only with it."
    return Finding(text, _verdict(*(each.is_loss for each in changes)))


def _noise_costs_nnomp_most(runs: PaperRuns) -> Finding:
    changes = {name: changes_under_noise(runs, name) for name in SOLVERS}
    nnomp = changes.pop("nnomp")
    is_most = all(nnomp.lost - nnomp.gained > each.lost - each.gained for each in changes.values())
    text = f"Of its {nnomp.solves:,} solves, it loses {nnomp.lost} and gains {nnomp.gained}."
    return Finding(text, _verdict(nnomp.is_loss and is_most))


def _lead_under_noise(runs: PaperRuns) -> Finding:
    ndrtp = [fitted_threshold(runs, "noisy", "ndrtp", percent) for percent in PERCENTS]
    rivals = [name for name in SOLVERS if name != "ndrtp"]
    best = [max(fitted_threshold(runs, "noisy", name, p) for name in rivals) for p in PERCENTS]
    text = f"Its thresholds are {_listed(ndrtp, '.0f')}, and the next best {_listed(best, '.0f')}."
    return Finding(text, _verdict(*(k > other for k, other in zip(ndrtp, best, strict=True))))


def _times_under_noise(runs: PaperRuns) -> Finding:
    times = {
        run: {name: log_times(runs, run, name) for name in SOLVERS}
        for run in ("noiseless", "noisy")
    }
    agreeing = []
    for one, other in combinations(SOLVERS, 2):
        clean, noisy = (each[one] - each[other] for each in times.values())
        agreeing += ((clean * noisy).dropna() > 0).tolist()
    if not agreeing:
        raise MissingTrials("successes at the same k in noiseless and noisy")
    share = sum(agreeing) / len(agreeing)
    text = f"Two solvers have the same order in {share:.0%} of {len(agreeing)} comparisons."
    return Finding(text, _verdict(share >= _MOSTLY))


def _is_rising(values: Iterable[float]) -> bool:
    """Two values below the grid cannot be told apart, and do not count against it."""
    return all(one < other or other == -math.inf == one for one, other in pairwise(values))


def _describe_k50(k50: dict[float, float], symbol: str) -> str:
    within = {value: k for value, k in k50.items() if math.isfinite(k)}
    sentences = []
    if within:
        sentences.append(
            f"k₅₀ is {_listed(within.values(), '.0f')} at {symbol} = {_listed(within)}."
        )
    if below := [value for value in k50 if value not in within]:
        sentences.append(f"At {symbol} = {_listed(below)}, k₅₀ lies below the grid.")
    return " ".join(sentences)


def _listed(values: Iterable[float], spec: str = "g") -> str:
    *others, last = (format(value, spec) for value in values)
    return f"{', '.join(others)} and {last}" if others else last


_CLAIMS: dict[str, Callable[[PaperRuns], Finding]] = {
    "The thresholds are those of Table 1.": _table1,
    "The ranking is NDRTP, RHTP, NNSP, NDRT, RHT, NNOMP.": partial(_in_both_readings, _ranking),
    "At k = 310, NDRTP's success rate is above 90%.": partial(_in_both_readings, _ndrtp_at_310),
    "At k = 310, RHTP is below 50% and the others below 10%.": partial(
        _in_both_readings, _others_at_310
    ),
    "At k = 250, NDRT reaches 90%.": partial(_in_both_readings, _ndrt_at_250),
    "At k = 250, RHT is below 60% and NNOMP at 0.": partial(_in_both_readings, _weakest_at_250),
    "NDRTP improves as λ grows to 8, and is worse at 10.": _step_of_ndrtp,
    "NDRTP improves as ε grows to 0.3, and then changes little up to 1.": _eps_of_ndrtp,
    "NDRT does well with λ from 2 to 3.": _step_of_ndrt,
    "NDRTP takes less time than NDRT.": partial(_time_beside, "ndrt", True),
    "NDRTP takes more time than RHTP.": partial(_time_beside, "rhtp", False),
    "NDRTP takes more time than RHT.": partial(_time_beside, "rht", False),
    "NDRTP is slower than NNOMP and NNSP at small k, and faster at large k.": _overtaking,
    "Noise costs every solver some successes.": _noise_costs_all,
    "NNOMP loses the most under noise.": _noise_costs_nnomp_most,
    "Under noise NDRTP still leads.": _lead_under_noise,
    "Under noise the times keep their order.": _times_under_noise,
}


def claims_table(runs: PaperRuns) -> ReportTable:
    """A row for each claim. One whose trials are missing says so, and gets no verdict."""
    records = []
    for claim, check in _CLAIMS.items():
        try:
            finding = check(runs)
        except MissingTrials as missing:
            finding = Finding(f"This needs {missing}.", "Not checked")
        records.append({"claim": claim, "finding": finding.text, "verdict": finding.verdict})
    caveats = runs.shortfalls(list(NAMES))
    return ReportTable(
        name="claims",
        heading="The paper's claims",
        cells=[
            ["The paper's claim", "What we found", "Verdict"],
            *([*r.values()] for r in records),
        ],
        records=records,
        notes=_NOTES,
        footnotes=[f"These runs are smaller than the paper's: {'; '.join(caveats)}."]
        if caveats
        else [],
        is_prose=True,
    )
