"""The checker shares no algorithm with the solver, so a bug in the solver cannot vouch for itself."""

import ast
import gc
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType

import pytest

import optauction as oa
from tests.proofs.markets import accepts

PACKAGE = Path(oa.__file__).parent
SHARED = {
    "budget",
    "errors",
    "runtime.flint_precision",
    "rationals",
    "limits",
    "mechanism.bidders",
    "mechanism.outcome",
    "formats.documents",
}


def cells(*bidders, channels=1, **setting):
    entries = [{"id": f"b{i}", "bid": bid, "demand": demand} for i, (bid, demand) in enumerate(bidders)]
    return {"kind": "interference", "channels": channels, "bidders": entries, **setting}


LINKS = [{"id": "a", "bid": 2, "gain": 3}, {"id": "b", "bid": 1, "gain": 5}]
# Text in the solver, what it becomes, and a market on which that matters.
BUGS = {
    "presolve": (
        "count + demand[other] <= channels",
        "count + demand[other] < channels",
        cells((9, {"x": 1, "y": 1}), (4, {"x": 1}), channels=2, interference=[["x", "y"]]),
    ),
    "tie order": (
        "tie_order = [j for shares in self.shares.values() for",
        "tie_order = [j for shares in reversed(self.shares.values()) for",
        cells((5, {"x": 1}), (5, {"x": 1})),
    ),
    "neighbour table": (
        "for one, other in self.interference:",
        "for one, other in self.interference[1:]:",
        cells((5, {"x": 1}), (3, {"y": 1}), interference=[["x", "y"]]),
    ),
    "payment formula": (
        "payment += share * bid",
        "payment += bid",
        {
            "kind": "overselling",
            "bidders": [{"id": bid, "bid": bid, "reserve": 1, "transmit_probability": 0.7} for bid in (9, 8)],
        },
    ),
    "virtual value": (
        "return Fraction(2), -self.high\n",
        "return Fraction(2), self.low - self.high\n",
        cells((15, {"x": 1}), prior="uniform(3.0625, 19.0625)"),
    ),
    "signal-to-noise ratio": (
        "self.power / (self.noise * self.bandwidth)",
        "self.power / self.noise",
        {"kind": "bandwidth", "bandwidth": 4, "bidders": LINKS},
    ),
}


def codes(code):
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes(constant)


def plant(monkeypatch, old, new):
    """Swaps the code of the solver's function that holds this text, wherever it lives."""
    sources = [p for p in PACKAGE.rglob("*.py") if "proofs" not in p.parts and old in p.read_text("utf-8")]
    assert sources, f"the solver no longer has the text {old!r}; plant this bug in the line that replaced it"
    for path in sources:
        import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        text = path.read_text("utf-8")
        right, wrong = (
            codes(compile(source, str(path), "exec")) for source in (text, text.replace(old, new))
        )
        swaps = {(a.co_qualname, a.co_firstlineno): b for a, b in zip(right, wrong, strict=True) if a != b}
        for function in gc.get_objects():
            if type(function) is FunctionType and (code := function.__code__).co_filename == str(path):
                monkeypatch.setattr(
                    function, "__code__", swaps.get((code.co_qualname, code.co_firstlineno), code)
                )


def awards(outcome):
    return [(bidder.allocation, bidder.payment) for bidder in outcome.bidders]


@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_in_the_solver_gives_no_wrong_outcome_that_verify_accepts(bug, monkeypatch):
    old, new, market = BUGS[bug]
    # Priors are cached, so the bug gets one of its own. It is a lone bidder's, who pays half its top.
    right = [(1, 19.0625 / 2)] if "prior" in market else awards(oa.solve(oa.from_dict(market), prove=True))
    plant(monkeypatch, old, new)
    with pytest.raises(oa.SolverError, match="failed its own proof"):
        oa.solve(oa.from_dict(market), prove=True)
    monkeypatch.setattr("optauction.proofs.sealing.examine", lambda *_: oa.Verdict())
    auction = oa.from_dict(market)
    wrong = oa.solve(auction, prove=True)
    assert awards(wrong) != right
    assert not accepts(auction, wrong)


KERNEL = PACKAGE / "proofs" / "kernels" / "independent_sets.py"


def test_the_checker_imports_only_data_classes_and_plumbing():
    assert_plain_imports(set((PACKAGE / "proofs").rglob("*.py")) - {KERNEL})


def test_the_checker_s_one_kernel_adds_only_numpy_and_its_loader():
    assert_plain_imports([KERNEL], excused=("numpy", "optauction.runtime.compiled"))


def test_the_loader_brings_in_none_of_the_solver():
    assert_plain_imports([PACKAGE / "runtime" / "compiled.py"], excused=("numba",))
    assert "optauction." not in (PACKAGE / "runtime" / "compiled.py").read_text().replace(
        "optauction.budget", ""
    )


def assert_plain_imports(paths, excused=()):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (base + alias.name for alias in node.names):
                    if name.startswith(excused):
                        continue
                    if name.startswith("optauction."):
                        allowed = tuple(f"optauction.{module}." for module in (*SHARED, "proofs"))
                        assert f"{name}.".startswith(allowed), (path.name, name)
                    assert not name.startswith(("mpmath", "numba", "numpy", "scipy", "sympy")), (
                        path.name,
                        name,
                    )


TRACE = """
import json, pathlib, sys
import optauction as oa

def lines(run):
    seen = set()
    def note(frame, event, _):
        if event == "line":
            seen.add((frame.f_code.co_filename, frame.f_lineno))
        return note
    def enter(frame, *_):
        defining = not frame.f_code.co_flags & 1  # a module or a class, not a function
        return note if frame.f_code.co_filename.startswith(package) and not defining else None
    sys.settrace(enter)
    result = run()
    sys.settrace(None)
    return result, seen

package, verify = str(pathlib.Path(oa.__file__).parent), oa.verify
first, second, third = (oa.load(sys.argv[1]) for _ in range(3))
_, solving = lines(lambda: oa.solve(first))
certificate = oa.solve(second, prove=True).certificate
verdict, checking = lines(lambda: verify(third, certificate))
print(json.dumps([verdict.payments, len(checking & solving), len(checking)]))
"""


@pytest.mark.parametrize("market", ["interference/metro.toml", "overselling/two-users.toml"])
def test_at_most_a_tenth_of_the_checkers_lines_are_the_solvers_too(market):
    """In a fresh process, so that no cache hides lines of the solver."""
    command = [sys.executable, "-c", TRACE, str(PACKAGE.parent / "models" / market)]
    proved, shared, total = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    print(f"{market}: {shared} of {total} lines")
    assert proved and total > 300
    assert 0 < shared <= total / 10
