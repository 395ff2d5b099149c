"""Draws time against size for each generated family, beside the better of HiGHS and CP-SAT."""

from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

from benchmarks import scale_markets as families
from benchmarks.comparing import SEEDS, against_best
from benchmarks.measuring import Meter, markdown, options_parser, positive, run_script, time_text
from benchmarks.public_data import ROOT
from optauction.errors import require

SIZES = {
    families.city: (100, 200, 500, 1000),
    families.clusters: (40, 100, 200, 400),
    families.one_channel: (2000, 5000, 10_000, 20_000),
    families.equal_bids: (500, 1000, 2000, 5000),
    families.crowded: (20, 40, 70, 100, 140, 200),
}
_SERIES = {
    "optauction, allocation": "#0072b2",
    "optauction, whole": "#009e73",
    "better peer, allocation": "#d55e00",
}


def measure(meter: Meter, family, size: int) -> list[list]:
    """The runs of each series. The peers get the first seed only."""
    allocations, wholes, peers = [], [], []
    for name, make in families.of_size(meter, family, size).items():
        auction = make()
        allocations.append(meter.ours(name, auction, payments=False))
        is_open = allocations[-1].status != "solved"
        wholes.append(allocations[-1] if is_open else meter.ours(name, auction))
        if not peers:
            peers.append(against_best(meter, name, auction, ("cpsat", "highs"), payments=False).baseline)
    return [allocations, wholes, peers]


def draw(measured: dict, path: Path) -> None:
    figure = require("matplotlib.figure", "plot", "the plot").Figure((11, 6.5), layout="constrained")
    *panels, key = figure.subplots(2, 3).flat
    for axes, (family, by_size) in zip(panels, measured.items(), strict=False):
        for series, (label, colour) in enumerate(_SERIES.items()):
            means = [geometric_mean(run.charged for run in runs[series]) for runs in by_size.values()]
            axes.loglog(list(by_size), means, color=colour, label=label)
            for size, runs in by_size.items():
                for run in runs[series]:
                    axes.plot(size, run.charged, "." if run.status == "solved" else "^", color=colour)
        axes.set_title(family.__doc__, fontsize=10)
        axes.set(xlabel="cells" if family is families.clusters else "bidders", ylabel="seconds")
        axes.set_xticks(list(by_size), [f"{size:,}" for size in by_size])
        axes.set_xticks([], minor=True)
    panels[0].plot([], [], "^", color="grey", label="stopped unfinished")
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    key.set_axis_off()
    figure.savefig(path, dpi=90)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = options_parser(__doc__, "targets", limit=30)
    parser.prog = "python -m benchmarks.sizes"
    parser.add_argument("--cap", type=positive, default=30, help="seconds for each run of a peer (30)")
    parser.add_argument("--seeds", choices=SEEDS, default="reporting", help="never tune on the default")
    parser.add_argument("--plot", type=Path, default=ROOT / "benchmarks" / "out" / "sizes.png")
    options = parser.parse_args(arguments)
    meter = Meter(options)
    measured = {
        family: {size: measure(meter, family, size) for size in sizes}
        for family, sizes in SIZES.items()
        if options.only in family.__name__
    }
    rows = [
        [family.__doc__, size, *(", ".join(map(time_text, runs)) for runs in series)]
        for family, by_size in measured.items()
        for size, series in by_size.items()
    ]
    print(markdown(["family", "size", *(f"{label} (s)" for label in _SERIES)], rows))
    print(f"\n{meter.provenance()}")
    draw(measured, options.plot)
    return 0


if __name__ == "__main__":
    run_script(main)
