"""Solves, proves and verifies every public instance with a known answer, and prints Markdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

from benchmarks import timed_jobs
from benchmarks.measuring import Meter, markdown, options_parser, run_script, time_text
from benchmarks.public_data import HARD, Absent, Case, cases
from optauction.analysis.bench.checking import judge
from optauction.analysis.bench.results import Run

# Its weights run from 0.1 to 7e20, and no optimum is published: the certificate is the only check.
_WIDEST_WEIGHTS = "graphs/Promedus_27.mwvc"


@dataclass
class Trial:
    case: Case
    plain: Run
    proof: Run | None = None
    check: Run | None = None
    core: Run | None = None  # with its proof, where a core revenue is known
    certificate_bytes: int | None = None
    remark: str = ""

    @property
    def is_verified(self) -> bool:
        return self.check is not None and {self.plain.status, self.proof.status, self.check.status} == {
            "solved"
        }

    @property
    def match(self) -> str:
        run = self.plain
        if run.status != "solved" or (self.core and self.core.status != "solved"):
            return "unsolved"
        if self.case.objective_value is None:
            return "none known"
        found = [(self.case.objective_value, run.objective_value), (self.case.revenue, _revenue(run))]
        if self.core:
            found.append((self.case.core_revenue, _revenue(self.core)))
        close = 1e-10 * self.case.objective_value  # the known figures have 11 digits or more, or are exact
        return "yes" if all(known is None or abs(known - ours) <= close for known, ours in found) else "NO"


def _revenue(run: Run) -> float:
    return run.welfare - math.fsum(run.utilities.values())


def attempt(meter: Meter, case: Case) -> Trial:
    """Payments are tried even where no revenue is known, and dropped there only if they pass the limit."""
    auction = case.load()
    trial = _attempt(meter, case, auction, payments=True)
    stages = {"solve": trial.plain, "proof": trial.proof, "check": trial.check}
    late = [stage for stage, run in stages.items() if run and run.status == "limit"]
    if late and case.revenue is None:
        remark = f"without payments: with them the {late[0]} passed {meter.options.limit:g} s"
        if late[0] != "solve":
            remark += f" (the solve took {time_text(trial.plain)} s)"
        trial = _attempt(meter, case, auction, payments=False)
        trial.remark = remark
    if case.core_revenue is not None:
        trial.core = meter.ours(case.name, auction, True, "prove core", timed_jobs.prove_core)
    return trial


def _attempt(meter: Meter, case: Case, auction, payments: bool) -> Trial:
    trial = Trial(case, meter.ours(case.name, auction, payments))
    if trial.plain.status != "solved":
        return trial
    folder = meter.options.results.with_suffix(".certificates")
    folder.mkdir(exist_ok=True)
    certificate = folder / f"{trial.plain.digest}{'' if payments else '-allocation'}.json"
    proof = meter.ours(case.name, auction, payments, "prove", partial(timed_jobs.prove, certificate))
    trial.plain, trial.proof = judge([trial.plain, proof])
    if trial.proof.status == "solved":
        trial.check = meter.ours(
            case.name, auction, payments, "verify", partial(timed_jobs.verify, certificate)
        )
        trial.certificate_bytes = certificate.stat().st_size if certificate.exists() else None
    return trial


def _row(trial: Trial) -> list[str]:
    runs = (trial.plain, trial.proof, trial.check, trial.core)
    return [
        trial.case.name,
        trial.match,
        *(time_text(run) if run else "" for run in runs),
        f"{trial.certificate_bytes / 1000:,.1f}" if trial.certificate_bytes else "",
        "; ".join(filter(None, [trial.remark, *(run.detail for run in runs if run)])),
    ]


def _summary(trials: list[Trial], limit: float) -> str:
    verified = [trial for trial in trials if trial.is_verified]
    text = (
        f"Of {len(trials)} known answers, {sum(trial.match == 'yes' for trial in trials)} match, and "
        f"{len(verified)} are proved and verified within {limit:g} s each "
        f"({sum(not trial.plain.payments for trial in verified)} of them without payments)."
    )
    if verified:
        proving = geometric_mean(trial.proof.charged / trial.plain.charged for trial in verified)
        checking = geometric_mean(trial.check.charged / trial.proof.charged for trial in verified)
        text += (
            f" Over those, in geometric mean, proving costs {proving:.2f} times the plain solve (target: at "
            f"most 3), and verifying {checking:.2f} times proving (target: under 1)."
        )
    return text


def main(arguments: Sequence[str] | None = None) -> int:
    parser = options_parser(__doc__, "expected", limit=120)
    parser.add_argument("--hard", action="store_true", help=f"the instances of {HARD} instead")
    options = parser.parse_args(arguments)
    try:
        chosen = cases(options.data, HARD) if options.hard else cases(options.data)
    except Absent as reason:
        print(f"Skipped: {reason}")
        return 0
    if not options.hard and (options.data / _WIDEST_WEIGHTS).exists():
        chosen.append(Case(options.data, _WIDEST_WEIGHTS))
    meter = Meter(options)
    trials = meter.each(partial(attempt, meter), [case for case in chosen if options.only in case.name])
    header = ["instance", "match", "solve s", "prove s", "verify s", "prove core s", "certificate kB", "note"]
    print(markdown(header, map(_row, trials)))
    known = [trial for trial in trials if trial.case.objective_value is not None]
    print(f"\n{_summary(known, options.limit)}\n\n{meter.provenance()}")
    runs = [run for trial in trials for run in (trial.plain, trial.proof, trial.check, trial.core) if run]
    return int(any(t.match == "NO" for t in trials) or any(run.status in ("wrong", "failed") for run in runs))


if __name__ == "__main__":
    run_script(main)
