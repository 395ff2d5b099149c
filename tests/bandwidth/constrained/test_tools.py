"""The tools on a model with added constraints, against water-filling."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import optauction as oa
from optauction.bandwidth.constrained.rules import ScaledConstraints
from optauction.models import market_of
from tests.bandwidth.drawn import draw
from tests.bandwidth.reference import market

STEADY = market([{"bid": 0.9, "gain": 1}, {"bid": 0.7, "gain": 3}], bandwidth=1, prior="uniform(0, 1)")


def edited(rules, auction=STEADY):
    problem = oa.formulate(auction)
    return problem.subject_to(rules(problem))


def rates(*shares):
    return np.array([x and x * np.log1p(gain / x) for x, gain in zip(shares, (1, 3), strict=True)])


@pytest.mark.parametrize(("seed", "jobs"), [(0, 1), (1, 2), (2, 1)])
def test_a_batch_matches_water_filling(seed, jobs):
    case = draw(seed, 3)
    case.caps[0], case.floors[2], case.group_cap = 0.3, 0.1, 0.6
    own = cp.Variable(nonneg=True)
    problem = edited(
        lambda p: [p.share[0] <= 0.3, p.share[2] >= 0.1, cp.sum(p.bandwidth[:2]) + own <= 0.6], case.auction
    )
    rows = [case.bids, [bid * scale for bid, scale in zip(case.bids, (0.9, 1, 0.8), strict=True)]]
    batch = oa.solve_batch(problem, rows, jobs=jobs)
    for bids, allocation in zip(rows, batch.allocation, strict=True):
        expected = [link.rate(x) for link, x in zip(case.links, case.shares(bids), strict=True)]
        assert allocation == pytest.approx(expected, abs=1e-6)
    assert batch.payment[0] == pytest.approx([case.payment(i)[0] for i in range(3)], abs=1e-4)


def test_a_batch_compiles_the_constraints_once(monkeypatch):
    calls, compile_ = [], ScaledConstraints._compile
    monkeypatch.setattr(ScaledConstraints, "_compile", lambda *given: calls.append(1) or compile_(*given))
    oa.solve_batch(edited(lambda p: [p.share <= 0.4]), [[0.9, 0.7], [0.8, 0.7], [0.6, 0.9]])
    assert len(calls) == 1


def test_a_simulation_keeps_the_constraints_in_workers_and_sweeps():
    """Each bidder can have its cap whatever the other bids, so it pays the reserve of 1/2 half the time."""
    problem = edited(lambda p: [p.bandwidth <= 0.25])
    options = {"runs": 50, "sweep": {"bandwidth": [1, 2]}}
    posted = {
        "exact": "exact",
        "posted": lambda _, bids: np.outer([1, 0.5], (bids > 0.5) * rates(0.25, 0.25)),
    }
    result = oa.simulate(problem, posted, jobs=2, **options)
    for band in (1, 2):
        means = [result.estimate("revenue", name, at={"bandwidth": band}).mean for name in posted]
        assert means[0] == pytest.approx(means[1], rel=1e-5)


def test_the_optimum_passes_an_audit():
    report = oa.audit(edited(lambda p: [p.share[1] <= 0.6, p.rate[0] >= 0.2]), bidders=[STEADY.bidders[0].id])
    assert (report.truthful, report.violations) == (True, ())


@pytest.mark.parametrize(
    ("rules", "allowed", "forbidden"),
    [
        (lambda p: [p.share[1] <= 0.6], rates(0.4, 0.6), rates(0.39, 0.61)),
        (lambda p: [p.share[0] >= 0.2], rates(0.2, 0), rates(0.19, 0)),
        (lambda p: [p.rate[0] >= 0.3], [0.3, 0.5], [0.29, 0.5]),
        (lambda p: [p.share[0] == p.share[1]], rates(0.5, 0.5) / 2, rates(0.5, 0)),
    ],
)
def test_an_audit_convicts_what_breaks_only_a_constraint(rules, allowed, forbidden):
    def audit(model, allocation):
        return oa.audit(model, lambda bids: (allocation, np.zeros(2)), bidders=[STEADY.bidders[0].id])

    assert not audit(STEADY, forbidden).violations
    assert not audit(edited(rules), allowed).violations
    (violation,) = audit(edited(rules), forbidden).to_dict()["violations"]
    assert (violation["kind"], violation["instance"]) == ("feasibility", None)


def test_a_plot_shows_the_cap():
    pytest.importorskip("matplotlib")
    problem = edited(lambda p: [p.share <= 0.25])
    assert "2 of 2 bidders win" in oa.plot(problem).get_suptitle()
    curve = oa.plot(problem, bidder=STEADY.bidders[0].id).axes[0].lines[0]
    assert max(curve.get_ydata()) == pytest.approx(rates(0.25, 0)[0], rel=1e-6)


def test_the_market_is_a_frozen_copy_that_can_be_formulated_again():
    cap = cp.Parameter(value=0.25)
    auction = market_of(problem := edited(lambda p: [p.share <= cap])).auction
    cap.value = 0.125
    again = oa.formulate(auction)
    for given, shares in (
        (auction, [0.25, 0.25]),
        (pickle.loads(pickle.dumps(auction)), [0.25, 0.25]),
        (problem, [0.125, 0.125]),
        (again.subject_to(again.share[0] <= 0.1), [0.1, 0.25]),
    ):
        assert [row.bandwidth for row in oa.solve(given).bidders] == pytest.approx(shares, abs=1e-7)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda p, _: market_of(p).auction.to_dict(), "no instance or checkpoint"),
        (lambda p, folder: oa.simulate(p, runs=2, checkpoint=folder / "kept"), "no instance or checkpoint"),
        (lambda p, _: oa.verify(p, oa.solve(STEADY, prove=True)), "no certificate covers"),
        (lambda p, _: oa.derive(p), "does not cover bandwidth"),
        (lambda p, _: oa.export(p), "concave program"),
        (lambda p, _: oa.simulate(p, sweep={"bidders": [3]}), "written for the bidders"),
        (lambda p, _: replace(market_of(p).auction, bidders=STEADY.bidders[::-1]), "written for"),
    ],
)
def test_what_cannot_be_done_is_refused(use, message, tmp_path):
    with pytest.raises(oa.InputError, match=message):
        use(edited(lambda p: [p.share <= 0.4]), tmp_path)


def test_explain_says_what_the_constraints_force_bar_and_leave_open():
    first, second = (bidder.id for bidder in STEADY.bidders)
    forced = oa.explain(edited(lambda p: [p.share[1] >= 0.25]), second)
    assert (forced.threshold, forced.rivals, forced.causes[0].kind) == (0, (first,), "rule")
    assert forced.causes[0].amount == pytest.approx(rates(0, 0.25)[1], rel=1e-5)
    barred = oa.explain(edited(lambda p: [p.share[1] <= 0]), second)
    assert (barred.wins, barred.threshold) == (False, None)
    # The prior's reserve price is 1/2. Under a cap that binds anyway, the other bidder loses nothing.
    low = STEADY.with_bids([0.9, 0.3])
    for cap, rivals in ((0.9, (first,)), (0.01, ())):
        loser = oa.explain(edited(lambda p, cap=cap: [p.share[0] <= cap], low), second)
        assert (loser.wins, loser.threshold, loser.rivals) == (False, 0.5, rivals)
