"""Everything public names its parameters, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import optauction as oa
from optauction.analysis.auditing.report import AuditReport, Performance, Violation
from optauction.analysis.derivation.result import DerivedAuction
from optauction.analysis.review.checking.report import CheckReport, Finding
from optauction.analysis.review.explaining.explanation import Cause, Explanation
from optauction.analysis.simulation.result import Estimate, Simulation

ROOT = Path(__file__).parents[1]
RETURNED = [AuditReport, Performance, Violation, Estimate, Simulation, DerivedAuction]
RETURNED += [CheckReport, Finding, Explanation, Cause]


def public_objects():
    """The exported functions and classes, the classes that they return, and all their public methods."""
    found = {}
    for thing in [*(getattr(oa, name) for name in oa.__all__ if name != "__version__"), *RETURNED]:
        found[thing.__qualname__] = thing
        for name, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            is_ours = (getattr(member, "__module__", None) or "").startswith("optauction")
            if (
                is_ours
                and not name.startswith("_")
                and (inspect.isfunction(member) or inspect.ismethod(member))
            ):
                found[member.__qualname__] = member
    return found


def docstring(thing):
    """A method that overrides another may inherit its docstring; a class needs its own."""
    return inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing) or ""


def section(thing, title):
    match = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n---+$|\Z)", docstring(thing), re.MULTILINE | re.DOTALL
    )
    return match[1] if match else ""


def undocumented_parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    entries = [line for line in section(thing, "Parameters").splitlines() if not line.startswith(" ")]
    named = {name for line in entries for name in re.findall(r"\w+", line.partition(":")[0])}
    wanted = [name for name in inspect.signature(thing).parameters if not name.startswith("_")]
    return [name for name in wanted if name != "self" and name not in named]


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    assert not undocumented_parameters(PUBLIC[name])


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example_and_it_runs(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert ">>>" in section(PUBLIC[name], "Examples")
    example = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), {}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_a_parameter_that_is_only_mentioned_in_passing_counts_as_missing():
    def sample(first, second):
        """Add first to second.

        Parameters
        ----------
        first : int
            Added to second.
        """

    assert undocumented_parameters(sample) == ["second"]
