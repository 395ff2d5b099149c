"""Measures the speed targets, and prints them as Markdown. An interrupted run resumes."""

from collections.abc import Sequence

from benchmarks import scale_rows, target_rows
from benchmarks.comparing import SEEDS, Line
from benchmarks.measuring import Meter, markdown, options_parser, positive, run_script, time_text
from benchmarks.public_data import Absent
from optauction.analysis.bench.report import megabytes_text, seconds_text
from optauction.errors import MissingDependencyError

ROWS = target_rows.ROWS | scale_rows.ROWS


def main(arguments: Sequence[str] | None = None) -> int:
    parser = options_parser(__doc__, "targets", limit=60)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all: {' '.join(ROWS)}")
    parser.add_argument("--cap", type=positive, default=30, help="seconds for each run of a baseline (30)")
    parser.add_argument("--seeds", choices=SEEDS, default="reporting", help="never tune on the default")
    options = parser.parse_args(arguments)
    if strangers := set(options.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(sorted(strangers))}; use some of: {' '.join(ROWS)}")
    meter = Meter(options)
    lines: list[tuple[str, Line]] = []
    for name in dict.fromkeys(options.rows or ROWS):
        try:
            lines += [(name, line) for line in ROWS[name](meter)]
        except (Absent, MissingDependencyError) as reason:
            lines.append((name, Line("", "", "", str(reason), "skipped")))
    # The rows for large markets have a memory target of their own.
    small = [pair.ours for name, line in lines if name in target_rows.ROWS for pair in line.pairs]
    if measured := [run for run in small if run.peak_bytes]:
        top = max(measured, key=lambda run: run.peak_bytes)
        figure = f"{megabytes_text(top.peak_bytes)} MB ({top.instance})"
        verdict = "met" if top.peak_bytes < 2**30 else "missed"
        lines.append(
            (
                "memory",
                Line("the runs of optauction in the rows up to `greedy`", "", "under 1 GB", figure, verdict),
            )
        )
    header = ["row", "work", "against", "target", "measured", "verdict"]
    print(markdown(header, [[name, x.work, x.against, x.target, x.measured, x.verdict] for name, x in lines]))
    print(
        f"\nBaselines are capped at {options.cap:g} s, and a capped run counts at its cap, so ≥ and ≤ mark "
        f"bounds. Seeds: {options.seeds}. {meter.provenance()}"
        + (f" Only instances named *{options.only}* were run." if options.only else "")
    )
    pairs = {(p.ours.instance, p.baseline.method, p.baseline.instance): p for _, x in lines for p in x.pairs}
    if pairs:
        header = [
            "instance",
            "optauction s",
            "MB",
            "baseline",
            "baseline s",
            "building s",
            "speed-up",
            "note",
        ]
        print("\n" + markdown(header, map(_details, pairs.values())))
    return int(any(run.status == "wrong" for pair in pairs.values() for run in (pair.ours, pair.baseline)))


def _details(pair) -> list[str]:
    ours, baseline = pair.ours, pair.baseline
    return [
        ours.instance,
        time_text(ours),
        megabytes_text(ours.peak_bytes),
        baseline.method + ("" if baseline.instance == ours.instance else f" on {baseline.instance}"),
        time_text(baseline),
        seconds_text(baseline.build_seconds) if baseline.build_seconds else "",
        str(pair.speedup),
        "; ".join(f"{run.method}: {run.detail}" for run in (ours, baseline) if run.detail),
    ]


if __name__ == "__main__":
    run_script(main)
