"""Every tool takes a model with rules added, and agrees with brute force."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache

import highspy
import numpy as np
import pytest
import sympy
from scipy.optimize import linprog

import optauction as oa
from optauction.cli.main import main
from tests.edited_markets import KINDS, TOP, EditedMarket

SEEDS = range(8)
TOOLS = []
market_for = cache(EditedMarket)


def tool(holds):
    TOOLS.append(holds)
    return holds


def close(expected):
    return pytest.approx(np.array(expected, dtype=float), abs=1e-9)


def profiles(market, count):
    """Whole bids, so that ties are common, and some have no weight."""
    rng = random.Random(0)
    return [[rng.randint(3 if market.has_priors else 0, TOP) for _ in market.ids] for _ in range(count)]


def brute_force(market):
    return lambda bids: tuple(
        np.array(part(list(bids)), dtype=float) for part in (market.allocation, market.payments)
    )


@tool
def solve(market, _):
    outcome = oa.solve(market.model)
    assert tuple(row.allocation_exact for row in outcome.bidders) == market.allocation(market.bids)
    assert tuple(row.payment_exact for row in outcome.bidders) == market.payments(market.bids)


@tool
def verify(market, _):
    outcome = oa.solve(market.model, prove=True)
    assert outcome.revenue_exact == sum(market.payments(market.bids))
    assert oa.verify(market.model, outcome)
    assert oa.verify(oa.from_model(market.model), outcome)
    assert not oa.verify(oa.from_dict(market.instance), outcome)


@tool
def solve_batch(market, _):
    rows = profiles(market, 12)
    batch = oa.solve_batch(market.model, rows)
    assert batch.allocation == close([market.allocation(bids) for bids in rows])
    assert batch.payment == close([market.payments(bids) for bids in rows])


@tool
def simulate(market, _):
    mechanisms = {"exact": "exact", "brute force": brute_force(market)}
    result = oa.simulate(market.model, mechanisms, runs=12)
    for measure in ("revenue", "welfare", "winners"):
        assert result.estimate(measure, "exact").mean == close(result.estimate(measure, "brute force").mean)


@tool
def audit_of_the_optimum(market, _):
    report = oa.audit(market.model, bidders=market.ids[:1])
    assert (report.truthful, report.violations) == (True, ())


def is_a_lottery(shares, allocations):
    table = np.array([[*allocation, 1] for allocation in allocations], dtype=float)
    return linprog(np.zeros(len(table)), A_eq=table.T, b_eq=[*map(float, shares), 1]).success


@tool
def audit_of_supply(market, _):
    """A fixed allocation for nothing is truthful, so its one possible flaw is that the rules forbid it."""

    def flaws(shares):
        answer = np.array(shares, dtype=float), np.zeros(len(shares))
        report = oa.audit(market.model, lambda bids: answer, bidders=market.ids[:1])
        return [violation.kind for violation in report.violations]

    forbidden = [shares for shares in market.unedited if not is_a_lottery(shares, market.feasible)]
    for shares in forbidden[:1] + forbidden[1:][-1:]:
        assert flaws(shares) == ["feasibility"], shares
    assert flaws(market.feasible[-1]) == []
    assert flaws(np.mean(np.array(market.feasible, dtype=float), axis=0)) == []


@tool
def critical_payments(market, _):
    def rule(auction, bids):
        return [float(share) for share in market.allocation(bids)]

    _, payments = oa.critical_payments(rule)(market.model, market.bids)
    assert payments == close(market.payments(market.bids))


@tool
def derive(market, _):
    derived = oa.derive(market.model)
    for bids in [market.bids, *profiles(market, 4)]:
        at = {derived.bid[name]: sympy.S(bid) for name, bid in zip(market.ids, bids, strict=True)}
        assert tuple(derived.allocation[name].xreplace(at) for name in market.ids) == market.allocation(bids)
        assert tuple(derived.payment[name].xreplace(at) for name in market.ids) == market.payments(bids)


@tool
def check(market, _):
    best, paid = market.allocation(market.bids), list(market.payments(market.bids))
    assert oa.check(market.model, best, paid).payments_right
    for i, name in enumerate(market.ids):
        report = oa.check(market.model, best, [*paid[:i], paid[i] + Fraction(1, 100), *paid[i + 1 :]])
        assert [(found.check, found.bidders) for found in report.findings] == [("payments_right", (name,))]
    weights = market.weights(market.bids)
    for shares in market.unedited:
        report = oa.check(market.model, shares)
        assert report.feasible == (shares in market.feasible), shares
        if report.feasible:
            gains = [weight * share for weight, share in zip(weights, shares, strict=True)]
            if all(weight or not share for weight, share in zip(weights, shares, strict=True)):
                assert report.optimal == (sum(gains) == market.value(market.bids) and min(gains) >= 0), shares
        else:
            assert "added[" in report.findings[0].message, shares


@tool
def explain(market, _):
    shares, paid = market.allocation(market.bids), market.payments(market.bids)
    for i, name in enumerate(market.ids):
        why = oa.explain(market.model, name)
        assert (why.allocation, why.payment) == (float(shares[i]), float(paid[i]))
        stretches = market.curve(i, [*market.bids[:i], 10**6, *market.bids[i + 1 :]])
        assert why.threshold_exact == next((low for low, _, share in stretches if share), None)


@tool
def export(market, folder):
    for name, sign in (("model.lp", 1), ("model.mps", -1)):
        oa.export(market.model, folder / name)
        solver = highspy.Highs()
        solver.silent()
        solver.readModel(str(folder / name))
        with ThreadPoolExecutor(1) as thread:  # or its pool of workers would outlast the test
            thread.submit(solver.run).result()
        assert sign * solver.getObjectiveValue() == pytest.approx(float(market.value(market.bids)), abs=1e-6)


@tool
def plot(market, _):
    pytest.importorskip("matplotlib")
    winners = sum(map(bool, market.allocation(market.bids)))
    assert f"{winners} of {len(market.ids)} bidders win" in oa.plot(market.model).get_suptitle()
    curve = oa.plot(market.model, bidder="a").axes[0].lines[0]
    for bid, share in curve.get_xydata().tolist():
        assert share == close(market.allocation([Fraction(str(bid)), *market.bids[1:]])[0])


@tool
def command_line(market, folder):
    (folder / "market.json").write_text(json.dumps(oa.from_model(market.model).to_dict()))
    with pytest.raises(SystemExit) as stop:
        main(["solve", str(folder / "market.json"), "--output", str(folder / "outcome.json")])
    rows = json.loads((folder / "outcome.json").read_text())["bidders"]
    assert not stop.value.code
    assert tuple(Fraction(row["allocation_exact"]) for row in rows) == market.allocation(market.bids)
    assert tuple(Fraction(row["payment_exact"]) for row in rows) == market.payments(market.bids)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("holds", TOOLS, ids=lambda holds: holds.__name__)
def test_a_tool_on_an_edited_model_equals_brute_force(holds, kind, tmp_path):
    for seed in SEEDS:
        try:
            holds(market_for(kind, seed), tmp_path)
        except Exception as error:
            error.add_note(f"The market is EditedMarket({kind!r}, {seed}).")
            raise
