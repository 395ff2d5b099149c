"""What has been released keeps working: public signatures, flags, and the files that users stored."""

import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
import sympy
import typer

import optauction as oa
from optauction.cli.main import _application

DATA = Path(__file__).parent / "data"
STORED = DATA / "format-1"
MEMBERS = {
    "Auction": ("to_dict", "with_bids"),
    "InterferenceAuction": ("graph", "kind", "mechanisms"),
    "Outcome": ("from_dict", "to_dataframe", "to_dict"),
    "Prior": ("ironed_value", "is_regular", "regularity", "reserve", "symbolic", "virtual_value"),
}


def describe(name, thing):
    """A line for the name, and one for each parameter, so that additions leave old lines alone."""
    yield name
    if not callable(thing) or name == "Prior" or name.endswith("Error"):
        return
    for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
        position = place if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name} {position} {parameter.name}{default}"


def public_surface():
    for name in oa.__all__:
        yield from describe(name, getattr(oa, name))
        for member in MEMBERS.get(name, ()):
            yield from describe(f"{name}.{member}", getattr(getattr(oa, name), member))
    for name, command in typer.main.get_command(_application()).commands.items():
        yield from (f"optauction {name} {flag}" for parameter in command.params for flag in parameter.opts)


def test_the_public_names_signatures_and_flags_are_the_pinned_ones():
    pinned, present = set((DATA / "public_api.txt").read_text().splitlines()), set(public_surface())
    assert not pinned - present, "released names must stay"
    assert not present - pinned, "add new public names to public_api.txt"


def test_the_api_page_mentions_every_public_name():
    page = (DATA.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert not [name for name in oa.__all__ if f"`{name}" not in page and name != "__version__"]


def test_the_command_line_page_mentions_every_command_and_flag():
    page = (DATA.parents[1] / "docs" / "cli.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(_application()).commands
    assert not [name for name in commands if f"\n## {name}\n" not in page]
    flags = {flag for command in commands.values() for option in command.params for flag in option.opts}
    assert not {flag for flag in flags if flag.startswith("--")} - set(re.findall(r"--[a-z-]+", page))


def stored(kind, what):
    return json.loads((STORED / f"{kind}.{what}.json").read_text(encoding="utf-8"))


def names_with(what):
    return [path.name.split(".")[0] for path in sorted(STORED.glob(f"*.{what}.json"))]


@pytest.mark.parametrize("kind", names_with("outcome"))
def test_a_stored_instance_opens_whole_and_gives_its_stored_outcome(kind):
    auction = oa.load(STORED / f"{kind}.instance.json")
    assert auction.to_dict() == stored(kind, "instance")
    outcome = oa.Outcome.from_dict(stored(kind, "outcome"))
    again = oa.solve(auction, outcome.mechanism)
    assert outcome.to_dict() == stored(kind, "outcome")
    for old, new in zip(outcome.bidders, again.bidders, strict=True):
        assert (new.allocation, new.payment) == pytest.approx((old.allocation, old.payment), rel=1e-9)


@pytest.mark.parametrize("name", names_with("certificate"))
def test_a_stored_certificate_still_verifies(name):
    assert oa.verify(oa.load(STORED / f"{name}.instance.json"), STORED / f"{name}.certificate.json")


def test_pickled_objects_open_and_still_work():
    things = pickle.loads((STORED / "objects.pickle").read_bytes())
    for name, sample in (("linear", "linear"), ("caps", "interference-caps"), ("overselling", "overselling")):
        assert oa.solve(things[name]).revenue == stored(sample, "outcome")["revenue"]
    assert things["outcome"].to_dict()["bidders"] == stored("interference-core", "outcome")["bidders"]
    violation = things["audit"].violations[0]
    assert violation.replay() == pytest.approx(violation.amount)
    assert things["verdict"] and things["check"]
    assert all(str(thing) for thing in things.values())
    derived = things["derivation"]
    assert derived.to_dict() == oa.derive(derived._formulas.market).to_dict()


@pytest.fixture(scope="module")
def first_release():
    """Objects that the first release pickled, each beside what that release made of it."""
    return pickle.loads((STORED / "first-release.pickle").read_bytes())


def test_the_first_releases_markets_and_outcomes_open(first_release):
    for market, outcome in first_release["markets"].values():
        again = oa.solve(market, seed=1)
        assert market == oa.from_dict(market.to_dict())
        assert outcome.bidders[0].vcg_payment is None and str(outcome)
        assert [row["payment"] for row in outcome.to_dict()["bidders"]] == pytest.approx(
            [row.payment for row in again.bidders], rel=1e-6
        )
    assert all(str(thing) for thing in first_release["others"])


def test_the_first_releases_violations_replay(first_release):
    report = first_release["audits"]["veritas"]
    assert report.violations and str(report) and report.to_dict()
    for violation in report.violations:
        assert violation.replay() == pytest.approx(violation.amount)


def test_the_first_releases_live_auctions_go_on(first_release):
    market = first_release["markets"]["online"][0]
    for live, steps in first_release["live"].values():
        assert [live.arrive(count) for count in market.arrivals[1:]] == steps


def test_the_first_releases_priors_keep_their_symbols_and_prices(first_release):
    a = sympy.Symbol("a", positive=True)
    priors = first_release["symbolic priors"]
    assert (priors["uniform"].symbolic.reserve, priors["exponential"].symbolic.reserve) == (a / 2, a)
    assert priors["uniform"].subs(a, 6).reserve == 3
    for prior, reserve in first_release["priors"].values():
        assert prior.reserve == pytest.approx(reserve, rel=1e-8)


def test_a_moved_or_split_module_or_package_is_found_under_its_old_path():
    program = """
import sys
from importlib import import_module
import optauction as oa
from optauction.moved import MOVED
assert not [name for name in sys.modules if name.startswith("optauction.analysis")]
MOVED.update({"old": ("pricing",), "older": ("old.rows", "solving"), "masks": ("errors",)})
from optauction.old.core.pricing import Winner
from optauction.older import Outcome, solve
from optauction.masks import SolverError
assert (Outcome, solve, SolverError) == (oa.Outcome, oa.solve, oa.SolverError)
assert Winner is import_module("optauction.pricing.core.pricing").Winner
assert oa.masks.__file__ and not hasattr(oa.older, "absent")
assert all(import_module(f"optauction.{home}") for homes in MOVED.values() for home in homes)
import optauction.old.absent
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert run.stderr.endswith("No module named 'optauction.old.absent'\n"), run.stderr
