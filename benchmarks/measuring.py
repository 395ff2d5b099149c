"""What the benchmark scripts share: their options, resumable measurement, and Markdown."""

import argparse
import hashlib
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from multiprocessing.pool import ThreadPool
from pathlib import Path

import optauction
from benchmarks.public_data import DEFAULT_FOLDER, ROOT
from optauction.analysis.bench.contenders import contend
from optauction.analysis.bench.report import seconds_text
from optauction.analysis.bench.results import Results, Run
from optauction.analysis.bench.running import hardware, perform, plan


def run_script(main: Callable[[], int]) -> None:
    try:
        sys.exit(main())
    except optauction.OptauctionError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError("give a positive number")
    return float(text)


def options_parser(description: str, name: str, limit: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks.{name}", description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--limit", type=positive, default=limit, help=f"seconds for each run of optauction ({limit:g})")
    add("--only", default="", metavar="TEXT", help="only the instances whose name contains this")
    add("--data", type=Path, default=DEFAULT_FOLDER, help="the folder of public files (../shared/data)")
    add("--jobs", type=int, default=1, help="instances measured at once (1); at most one for each idle core")
    add(
        "--results",
        type=Path,
        default=ROOT / "benchmarks" / "out" / f"{name}.jsonl",
        help=f"runs found here are not repeated (benchmarks/out/{name}.jsonl)",
    )
    return parser


class Meter:
    """Makes runs, or finds them in the results file. Our own are made again once the source has changed."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        options.results.parent.mkdir(parents=True, exist_ok=True)
        self._results = Results(options.results)
        self._earlier = {(run.problem, run.method, run.date) for run in self._results.runs}
        self._lock = threading.Lock()
        self._used: dict[tuple[object, str], Run] = {}
        sources = sorted(Path(optauction.__file__).parent.rglob("*.py"))
        self._source = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]

    def ours(self, name: str, auction, payments: bool = True, route="auto", job=contend, limit=None) -> Run:
        run = plan(name, auction, limit or self.options.limit, payments)
        return self.make(auction, replace(run, digest=f"{run.digest}-{self._source}", solver=route), job)

    def make(self, auction, wanted: Run, job: Callable = contend) -> Run:
        key = (wanted.problem, wanted.method)
        with self._lock:
            run = self._results.find(wanted)
            if run is None and key in self._used and self._used[key].status == "failed":
                run = self._used[key]
        if run is None:
            run = perform(auction, wanted, job)
            print(f"{run.instance}, {run.method}: {time_text(run)} {run.detail}", file=sys.stderr, flush=True)
            with self._lock:
                self._results.append(run)
        self._used[key] = run
        return run

    def each(self, work: Callable, items: Iterable) -> list:
        # Its threads are daemons, so Ctrl-C ends the script, and each run's process follows its parent.
        with ThreadPool(max(self.options.jobs, 1)) as pool:
            return pool.map(work, list(items), chunksize=1)

    def provenance(self) -> str:
        runs = self._used.values()
        versions = sorted({f"{name} {number}" for run in runs for name, number in run.versions.items()})
        machines = sorted({run.hardware for run in runs}) or [hardware()]
        text = f"Hardware: {'; '.join(machines)}. Runs at once: {self.options.jobs}."
        if runs:
            dates = sorted(run.date for run in runs)
            reused = sum((run.problem, run.method, run.date) in self._earlier for run in runs)
            text += f" Versions: {', '.join(versions)}. {len(runs)} runs from {dates[0]} to {dates[-1]}"
            text += f", of which {reused} were resumed from the results file." if reused else "."
        return text


def time_text(run: Run) -> str:
    if run.status == "limit":
        return f"> {seconds_text(run.time_limit)}"
    return seconds_text(run.charged) if run.status == "solved" else run.status


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "/") for cell in line) + " |" for line in lines)
