"""`optauction bench`: time solvers and formulations against each other."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from optauction.cli import common
from optauction.cli.inputs import FILE_HELP, Inputs, with_inputs_from
from optauction.errors import InputError

_NO_FILE = "(no file)"


@with_inputs_from("file", Argument(metavar="[FILE]", help=FILE_HELP, show_default=False), _NO_FILE)
def command(
    inputs: Inputs,
    more: Annotated[list[str] | None, Argument(metavar="[FILE]...", help="Further instances.")] = None,
    suite: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Installed markets with known answers: easy, medium or open. May be repeated.",
        ),
    ] = None,
    solvers: Annotated[
        str | None,
        Option(
            metavar="A,B,...",
            help="Any that solve takes, such as auto, highs or gurobi, and your own as module:function. "
            "By default auto, highs, clarabel, and scip and cpsat if installed.",
        ),
    ] = None,
    formulations: Annotated[
        str, Option(metavar="strong,paper", help="The models to give each MILP solver.")
    ] = "strong",
    results: Annotated[
        Path, Option(metavar="FILE", help="Append each run here, and skip those already here.")
    ] = Path("results.jsonl"),
    time_limit: Annotated[float, Option(metavar="SECONDS", help="Kill a run after this long.")] = 60,
    objective: common.Objective = None,
    no_payments: Annotated[bool, Option("--no-payments", help="Time the allocation alone.")] = False,
    jobs: common.Jobs = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the performance profile.")] = None,
    as_json: common.AsJson = False,
) -> None:
    """Time solvers and formulations on instances, and check their answers.

    If FILE is a results file (.jsonl), nothing is run and the report covers all that it holds.
    """
    from optauction.analysis import plots
    from optauction.analysis.bench.report import Report
    from optauction.analysis.bench.results import Results
    from optauction.analysis.bench.running import bench, installed_solvers
    from optauction.analysis.bench.suites import load_suite
    from optauction.formats.writing import check_outputs

    has_file = inputs.typed != _NO_FILE
    if not has_file and not suite:
        raise InputError("there is nothing to run; name some instances, or a suite as in --suite easy")
    if not has_file and (given := [name for name, value in inputs.options.items() if value]):
        raise InputError(
            f"--{given[0].replace('_', '-')} applies to files, and a suite is fixed; leave it out"
        )
    if inputs.file.suffix == ".jsonl" and not more and not suite:
        read, instances, runs = [inputs.file], {}, Results(inputs.file).runs
        if not runs:
            raise InputError(f"{inputs.file} holds no results; name the instances to run")
    else:
        sources = [inputs, *(Inputs(Path(file), inputs.options) for file in more or ())] if has_file else []
        instances = {str(source.file): source.load() for source in sources}
        for name in suite or ():
            instances |= load_suite(name)
        read = [path for source in sources for path in source.paths]
        check_outputs([results, plot], read)
    if plot is not None:
        plots.check_target(plot, read)
    if instances:
        chosen, missing = installed_solvers() if solvers is None else (_names(solvers), [])
        common.tell_notes(missing)
        with common.progress_bar() as progress:
            runs = bench(
                instances,
                Results(results),
                solvers=chosen,
                formulations=_names(formulations),
                objective=objective,
                payments=not no_payments,
                time_limit=time_limit,
                jobs=jobs,
                scheduler=scheduler,
                progress=progress,
            )
    report = Report(runs)
    common.emit_result(report, as_json)
    if plot is not None:
        plots.save(report.figure(), plot, read)
    if any(run.status in ("wrong", "failed") for run in report.runs):
        raise Exit(common.CHECK_FAILED)


def _names(text: str) -> list[str]:
    return [name.strip() if ":" in name else name.strip().lower() for name in text.split(",")]
