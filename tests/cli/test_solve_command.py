"""`optauction solve`, called as the shell calls it but in this process."""

import csv
import json
from fractions import Fraction
from pathlib import Path

import pytest

import optauction as oa
from optauction import solving
from optauction.cli.main import main

ROOT = Path(__file__).parents[2]
WORKED = json.loads((ROOT / "tests" / "data" / "worked.json").read_text())
TWO_USERS = ROOT / "models" / "overselling" / "two-users.toml"
METRO = ROOT / "models" / "interference" / "metro.toml"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Gives the exit code, stdout and stderr of a command run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OPTAUCTION_DEBUG", raising=False)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return call


def assert_equal(entry, key, expected):
    if isinstance(expected, str):
        assert Fraction(entry[f"{key}_exact"]) == Fraction(expected)
    assert entry[key] == pytest.approx(float(Fraction(expected)), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("case", WORKED, ids=lambda case: case["name"])
def test_worked_case(run, case):
    Path("case.json").write_text(json.dumps(case["instance"]))
    flags = [
        f"--{key}" if value is True else f"--{key}={value}" for key, value in case.get("options", {}).items()
    ]
    code, out, _ = run("solve", "case.json", "--json", *flags)
    outcome, expected = json.loads(out), case["expected"]
    assert code == 0
    assert_equal(outcome, "objective_value", expected["objective_value"])
    assert [bidder["id"] for bidder in outcome["bidders"]] == list(expected["payment"])
    for bidder in outcome["bidders"]:
        for key in ("allocation", "payment"):
            assert_equal(bidder, key, expected[key][bidder["id"]])


def test_the_table_goes_to_stdout_and_notes_to_stderr(run):
    Path("bids.csv").write_text("id,bid,q,remark\na,15,70%,\nb,20,20%,\n")
    code, out, err = run("solve", "bids.csv")
    assert (code, err.count("\n")) == (0, 2)
    assert err.startswith("note: These columns were not used: 'remark'.")
    # Alone, a is worth 10.5; together they are worth 8.4 + 1.2. Without a, b would get 4.
    assert ["a", "yes", "15", "0.7", "4"] in [line.split() for line in out.splitlines()]


def test_csv_output_keeps_ids_inert(run):
    Path("market.toml").write_text(TWO_USERS.read_text().replace('"a"', '"=cmd()"'))
    assert run("solve", "market.toml", "--csv", "out.csv")[0] == 0
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [(row["id"], row["payment"], row["payment_exact"]) for row in rows] == [
        ("'=cmd()", "7.7", "77/10"),
        ("b", "1.6", "8/5"),
    ]


def test_a_certificate_is_written_compactly_and_verifies(run):
    assert run("solve", TWO_USERS, "--prove", "proof.json")[0] == 0
    assert Path("proof.json").read_text().count("\n") == 1
    assert oa.verify(oa.load(TWO_USERS), "proof.json")


@pytest.mark.parametrize("flags", [[], ["--plot-bidder", "a"]])
def test_a_plot_is_written(run, flags):
    assert run("solve", TWO_USERS, "--plot", "plot.png", *flags)[0] == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_limit_gives_code_3_and_no_revenue(run):
    code, out, _ = run("solve", METRO, "--json", "--time-limit", 0)
    assert (code, json.loads(out)["status"], json.loads(out)["revenue"]) == (3, "limit", None)
    assert "not established" in run("solve", METRO, "--time-limit", 0)[1]


def test_every_flag_reaches_solve(run, monkeypatch):
    calls = []
    outcome = oa.solve(oa.load(TWO_USERS))
    monkeypatch.setattr(solving, "solve", lambda _, *first, **rest: calls.append((first, rest)) or outcome)
    flags = (
        "--mechanism m --objective o --solver s --seed 4 --no-payments --expected --formulation f --jobs 2"
    )
    run("solve", TWO_USERS, *flags.split(), "--riemann-steps", 9, "--scheduler", "address")
    rest = {"payments": False, "expected": True, "formulation": "f", "riemann_steps": 9, "jobs": 2}
    assert calls == [(("m", "o", "s", None, False, 4), {**rest, "scheduler": "address", "progress": None})]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--csv", "market.csv"], "is an input"),
        (["--prior", "past.csv", "--csv", "past.csv"], "is an input"),
        (["--prove", "absent/proof.json"], "does not exist"),
        (["--prove", "out", "--csv", "out"], "two outputs"),
        (["--plot", "plot.docx"], "png"),
        (["--plot", "plot.png", "--plot-bidder", "z"], "no bidder has that id"),
        (["--plot-bidder", "a"], "--plot FILE"),
    ],
)
def test_outputs_are_checked_before_the_solve(run, monkeypatch, flags, message):
    Path("market.csv").write_text("id,bid,q\na,1,1\n")
    Path("past.csv").write_text("bid\n1\n")
    monkeypatch.setattr(solving, "solve", None)
    code, _, err = run("solve", "market.csv", *flags)
    assert (code, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent\x1b[2J.json"], r"absent\x1b[2J.json: there is no such file"),
        (["."], "Domain.csv"),
        ([TWO_USERS, "--mechanism", "single"], "single-winner"),
        ([TWO_USERS, "--channels", "2"], "does not apply"),
        ([TWO_USERS, "--time-limit", "nan"], "time limit"),
        ([TWO_USERS, "--time-limit", "-1"], "time limit"),
        ([TWO_USERS, "--expected"], "online"),
    ],
)
def test_bad_input_is_one_line_and_code_2(run, arguments, message):
    code, out, err = run("solve", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ") and message in err


@pytest.mark.parametrize("arguments", [["slove"], ["solve"], ["solve", TWO_USERS, "--jsn"]])
def test_bad_usage_gives_code_2(run, arguments):
    assert run(*arguments)[:2] == (2, "")


@pytest.mark.parametrize(
    ("error", "code"), [(oa.SolverError("x"), 4), (KeyError("x"), 4), (MemoryError(), 3)]
)
def test_a_failure_is_one_line_too(run, monkeypatch, error, code):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(solving, "solve", fail)
    result = run("solve", TWO_USERS)
    assert (result[0], result[2].count("\n")) == (code, 1)


def test_the_version_lists_the_solvers(run):
    code, out, _ = run("--version")
    assert (code, out.splitlines()[0]) == (0, f"optauction {oa.__version__}")
    assert "highs via highspy 1." in out and "clarabel 0." in out


def test_the_example_tables_solve(run):
    for table in (["overselling/sensors.csv"], ["interference/sites.csv", "--range", 300, "--channels", 3]):
        code, _, err = run("solve", ROOT / "models" / table[0], *table[1:])
        assert (code, err[:11], err.count("\n")) == (0, "note: Read ", 1)
