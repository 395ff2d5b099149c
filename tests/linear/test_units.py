"""A model with continuous variables gives the same auction in whatever units it is written."""

import random
import sys
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, count, product

import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.analysis.bench.checking import outcome_fault
from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, MissingDependencyError
from optauction.linear.auction import LinearAuction, LinearBidder
from optauction.linear.search import numeric
from optauction.solvers.milp import check_solver
from tests.linear import brute

SOLVERS = ["highs", "scip", "gurobi", "cbc", "glpk"]
WHOLE, REAL = ("u", "v"), ("p", "q")


def installed(solver):
    try:
        check_solver(solver)
    except MissingDependencyError:
        pytest.skip(f"{solver} is not installed")
    return solver


def market_of(bidders, **fields):
    return LinearAuction(bidders=[LinearBidder(**bidder) for bidder in bidders], **fields)


def draw_market(rng, big=(20, 10**4, 10**9, 10**12)):
    """Rows (terms, lower, upper) over two integers and two continuous variables, which 0 satisfies."""
    rows = [
        ({"p": rng.randint(1, 3), "q": rng.randint(1, 3), "u": rng.randint(0, 2)}, None, rng.randint(3, 9))
    ]
    for _ in range(rng.randint(1, 3)):
        x, n = rng.choice(REAL), rng.choice(WHOLE)
        terms = {name: rng.randint(-3, 3) for name in WHOLE + REAL}
        options = [
            ({x: 1, n: -rng.choice(big)}, None, 0),
            ({x: 1, n: (large := rng.choice(big))}, None, large + rng.randint(0, 2)),
            ({x: rng.randint(1, 3), n: -1}, 0, None),
            (terms, None, rng.randint(0, 5)),
            (terms, -rng.randint(0, 2), rng.randint(0, 2)),
            (terms | {x: 2}, 0, 0),
        ]
        rows.append(rng.choice(options))
    tops = {"u": 1, "v": rng.randint(1, 2)} | {x: rng.choice([None, 2, 5, 10**10]) for x in REAL}
    cost = {name: rng.choice([0, 0, 1, 4]) for name in tops}
    return rows, tops, cost, brute.draw_bidders(rng, 4)


def vertices(rows, tops, cost):
    """For each value of the integers, every feasible crossing of two lines in the continuous plane."""
    rows = [*rows, *(({x: 1}, 0, tops[x]) for x in REAL)]
    for u, v in product(range(tops["u"] + 1), range(tops["v"] + 1)):
        lines = [
            (t.get("p", 0), t.get("q", 0), end - t.get("u", 0) * u - t.get("v", 0) * v)
            for t, *ends in rows
            for end in ends
            if end is not None
        ]
        for (a, b, e), (c, d, f) in combinations(lines, 2):
            if det := a * d - b * c:
                at = {"u": u, "v": v, "p": Fraction(e * d - b * f, det), "q": Fraction(a * f - e * c, det)}
                sums = [(sum(k * at[name] for name, k in t.items()), low, high) for t, low, high in rows]
                if all((low is None or s >= low) and (high is None or s <= high) for s, low, high in sums):
                    yield tuple(at.values()), sum(cost[name] * at[name] for name in at)


def rescaled(market, factor):
    """The market with each row, and each continuous variable, multiplied by its own `factor()`."""
    rows, tops, cost, bidders = market
    scale = dict.fromkeys(WHOLE, 1) | {x: factor() for x in REAL}

    def times(number, by):
        return None if number is None else number * by

    def terms(table, by=1):
        return {name: a * by / Fraction(scale[name]) for name, a in table.items() if a}

    return market_of(
        variables=[
            {"name": x, "type": "continuous" if x in REAL else "integer", "lower": 0}
            | {"upper": times(top, scale[x])}
            for x, top in tops.items()
        ],
        constraints=[
            {"terms": terms(table, by), "lower": times(low, by), "upper": times(high, by)}
            for (table, low, high), by in ((row, factor()) for row in rows)
        ],
        bidders=[bidder | {"allocation": terms({x: 1})} for bidder, x in zip(bidders, tops, strict=True)],
        cost=terms(cost),
    )


def any_factor(rng):
    return lambda: Fraction(10 ** rng.uniform(-15, 12))


def objective_of(bidders):
    return "revenue" if any("prior" in bidder for bidder in bidders) else "welfare"


@pytest.mark.parametrize("solver", SOLVERS)
def test_rescaled_rows_and_variables_give_the_auction_of_the_brute_force(solver):
    rng = random.Random(1)
    for _ in range(40 if solver == "highs" else 5):
        market = rows, tops, cost, bidders = draw_market(rng)
        expected = brute.floats(*brute.outcome(set(vertices(rows, tops, cost)), bidders))
        auction = rescaled(market, any_factor(rng))
        outcome = oa.solve(auction, solver=installed(solver), objective=objective_of(bidders))
        assert brute.rounded(outcome) == pytest.approx(expected, rel=1e-6, abs=1e-9), market
        assert [row.wins for row in outcome.bidders] == [x > 0 for x in expected[1:5]]
        assert outcome_fault(auction, outcome) is None


@pytest.mark.parametrize("watt", [1e-15 / 7, 1e-9 / 3, 0.1 + 0.2, 1e7 / 9, 1e12 / 11])
def test_rounded_coefficients_leave_a_tie_at_an_ironed_level_to_the_tie_rule(watt):
    """The rival wins the tie, which lasts from a bid of 5 to one of 10; so the winner pays 10."""
    for error in (1 - 2**-52, 1 + 2**-52):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(["rival", "winner"], domain=pyo.NonNegativeReals)
        m.band = pyo.Constraint(expr=watt * m.x["rival"] + watt * error * m.x["winner"] <= watt)
        priors = dict.fromkeys(m.x, "discrete([5, 6, 10], [0.6, 0.1, 0.3])")
        outcome = oa.solve(oa.from_model(m, m.x, {"rival": 6, "winner": 10}, priors), objective="revenue")
        assert [row.payment for row in outcome.bidders] == pytest.approx([0, 10])


def test_core_prices_do_not_depend_on_units():
    """Two local bidders fill the band that a global one wants: each pays 2 by VCG, and 5 in the core."""
    for band in (1, 3e-15, 7e11):
        m = pyo.ConcreteModel()
        m.wins = pyo.Var(["east", "west", "both"], domain=pyo.Binary)
        m.width = pyo.Var(["east", "west", "both"], domain=pyo.NonNegativeReals)
        m.rows = pyo.ConstraintList()
        m.rows.add(sum(m.width.values()) <= 2 * band)
        for name, need in (("east", 1), ("west", 1), ("both", 2)):
            m.rows.add(m.width[name] / band >= need * m.wins[name])
        outcome = oa.solve(oa.from_model(m, m.wins, {"east": 8, "west": 8, "both": 10}), mechanism="core")
        assert [row.payment for row in outcome.bidders] == pytest.approx([5, 5, 0])


def test_allocations_and_money_in_other_units_give_the_same_prices():
    rng = random.Random(3)
    for _ in range(10):
        rows, tops, cost, bidders = draw_market(rng)
        auction = rescaled((rows, tops, cost, [{"id": b["id"], "bid": b["bid"]} for b in bidders]), lambda: 1)
        money, *units = (any_factor(rng)() for _ in range(5))
        restated = [
            LinearBidder(id=b.id, bid=b.bid * money / unit, allocation={x: a * unit for x, a in b.allocation})
            for b, unit in zip(auction.bidders, units, strict=True)
        ]
        other = replace(auction, bidders=restated, cost={x: a * money for x, a in auction.cost})
        for mechanism in ("exact", "core"):
            first, second = (oa.solve(market, mechanism=mechanism) for market in (auction, other))
            for row, again, unit in zip(first.bidders, second.bidders, units, strict=True):
                assert again.allocation / unit == pytest.approx(row.allocation)
                assert again.payment / money == pytest.approx(row.payment)
            assert oa.check(other, second)


def test_the_audit_sees_a_tiny_supply_sold_twice():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], bounds=(0, 3e-13))
    m.supply = pyo.Constraint(expr=m.x["a"] + m.x["b"] <= 3e-13)
    auction = oa.from_model(m, m.x, {"a": 5e13, "b": 4e13})
    assert not oa.audit(auction, lambda bids: ([1e-13, 2e-13], [0, 0])).violations
    oversold = oa.audit(auction, lambda bids: ([2e-13, 2e-13], [0, 0]))
    assert [violation.kind for violation in oversold.violations] == ["feasibility"]


def test_the_solver_is_given_the_same_program_in_any_units(monkeypatch):
    seen, solve_program = [], numeric.solve_program

    def recorded(program, *rest, **options):
        seen.append([field.tolist() for field in vars(program).values() if hasattr(field, "tolist")])
        return solve_program(program, *rest, **options)

    monkeypatch.setattr(numeric, "solve_program", recorded)
    rng = random.Random(2)
    for _ in range(10):
        rows, tops, cost, bidders = draw_market(rng)
        market, programs = (rows, tops, cost, [{"id": b["id"], "bid": 7} for b in bidders]), []
        for factor in (lambda: 1, any_factor(rng)):
            oa.solve(rescaled(market, factor))
            programs.append(seen.copy())
            seen.clear()
        assert programs[0] == programs[1]


def links(watt, noise=1e-13):
    """Two links that cannot both reach an SINR of 10, at any power."""
    wanted, cross, noise = 1e-10 * watt, 5e-11 * watt, noise * watt
    m = pyo.ConcreteModel()
    m.on, m.power = pyo.Var(["a", "b"], domain=pyo.Binary), pyo.Var(["a", "b"], bounds=(0, 1))
    m.sinr = pyo.ConstraintList()
    for own, other in ("ab", "ba"):
        excused = 10 * (noise + cross) * (1 - m.on[own])
        m.sinr.add(wanted * m.power[own] + excused >= 10 * (noise + cross * m.power[other]))
    return oa.from_model(m, m.on, {"a": 9, "b": 6})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("watt", "noise"), [(1, 1e-13), (1e15, 1e-13), (1, 1e-22)])
def test_links_that_drown_each_other_never_both_win(solver, watt, noise):
    auction = links(watt, noise)
    outcome = oa.solve(auction, solver=installed(solver))
    assert [(row.wins, row.payment) for row in outcome.bidders] == [(True, 6), (False, 0)]
    assert not oa.check(auction, ["a", "b"])


@pytest.mark.parametrize("big", [10**3, 10**9, 10**15, 10**20])
def test_a_site_under_a_big_m_is_paid_for(big):
    """Each site has a fixed cost and a cost for each unit of load, and nothing else limits its load."""
    rng = random.Random(big)
    for _ in range(12):
        bidders = brute.draw_bidders(rng, 4)
        needs = [(rng.choice("AB"), rng.randint(1, 4)) for _ in bidders]
        fixed, each = {s: rng.randint(1, 15) for s in "AB"}, {s: rng.randint(0, 2) for s in "AB"}
        variables, rows = [b["id"] for b in bidders], []
        for site in "AB":
            asked = {b["id"]: need for b, (at, need) in zip(bidders, needs, strict=True) if at == site}
            variables += [site, {"name": f"load {site}", "type": "continuous", "lower": 0}]
            rows += [asked | {f"load {site}": -1}, {f"load {site}": 1, site: -big}]
        points = []
        for wins in product((0, 1), repeat=4):
            served = [need for need, x in zip(needs, wins, strict=True) if x]
            points.append((wins, sum(each[s] * n for s, n in served) + sum(map(fixed.get, dict(served)))))
        auction = market_of(
            [b | {"allocation": b["id"]} for b in bidders],
            variables=variables,
            constraints=[{"terms": row, "upper": 0} for row in rows],
            cost=fixed | {f"load {site}": price for site, price in each.items()},
        )
        outcome = oa.solve(auction, objective=objective_of(bidders))
        assert brute.rounded(outcome) == pytest.approx(brute.floats(*brute.outcome(points, bidders)))


def test_a_tie_is_found_beside_a_big_m_on_a_general_integer():
    rows = [({"p": 3, "q": 3, "u": 1}, None, 9), ({"p": 3, "v": -1}, 0, None)]
    rows += [({"q": 1, "v": 10**9}, None, 10**9 + 2)]
    tops, cost = {"u": 1, "v": 2, "p": 10**10, "q": 10**10}, {"u": 4, "v": 1, "p": 1, "q": 0}
    bidders = [{"id": x, "bid": Fraction(20, 7) if x != "p" else 2} for x in tops]
    outcome = oa.solve(rescaled((rows, tops, cost, bidders), lambda: 1))
    assert [row.allocation for row in outcome.bidders] == [0, 1, 1, 2]


def test_what_a_big_m_leaves_of_a_row_is_not_taken_for_rounding():
    """When on, each link needs a picowatt more than the other."""
    variables = ["a", "b", *({"name": p, "type": "continuous", "lower": 0, "upper": 1} for p in "pq")]
    rows = [
        {"terms": {own: 1, other: -1, on: -(10**6)}, "lower": Fraction(1, 10**12) - 10**6}
        for on, own, other in ("apq", "bqp")
    ]
    bidders = [{"id": "a", "bid": 9, "allocation": "a"}, {"id": "b", "bid": 6, "allocation": "b"}]
    outcome = oa.solve(market_of(bidders, variables=variables, constraints=rows))
    assert [row.payment for row in outcome.bidders] == [6, 0]


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e-7, 1, 1e12])
def test_a_small_row_leaves_room_for_one(unit):
    m = pyo.ConcreteModel()
    m.x, m.heard = pyo.Var(["a", "b", "c"], domain=pyo.Binary), pyo.Var(bounds=(0, unit))
    m.total = pyo.Constraint(expr=sum(unit * x for x in m.x.values()) <= m.heard)
    auction = oa.from_model(m, m.x, {"a": 5, "b": 4, "c": 3})
    outcome = oa.solve(auction)
    assert [row.payment for row in outcome.bidders] == [4, 0, 0]
    assert oa.check(auction, ["a"])
    assert not oa.check(auction, ["a", "b"])
    unheard = replace(outcome, measures={"variables": {"x[a]": 1}})
    assert "total" in outcome_fault(auction, unheard)


@pytest.mark.parametrize("solver", [*SOLVERS, "cpsat"])
@pytest.mark.parametrize("unit", [Fraction(3, 10**15), 7 * 10**12])
def test_a_named_solver_keeps_a_discrete_row_of_any_size(solver, unit):
    row = {"terms": {"a": 2 * unit, "b": 3 * unit, "c": 4 * unit}, "upper": 7 * unit - Fraction(unit, 10**12)}
    bidders = [{"id": x, "bid": bid, "allocation": x} for x, bid in zip("abc", (3, 5, 6), strict=True)]
    auction = market_of(variables=list("abc"), constraints=[row], bidders=bidders)
    assert [row.payment for row in oa.solve(auction, solver=installed(solver)).bidders] == [0, 0, 5]


@pytest.mark.parametrize("supply", [3e-10, 3e-15, 3e12])
def test_a_tiny_supply_is_sold_at_a_huge_price(supply):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], bounds=(0, supply))
    m.supply = pyo.Constraint(expr=m.x["a"] + m.x["b"] <= supply)
    outcome = oa.solve(oa.from_model(m, m.x, {"a": 15 / supply, "b": 12 / supply}))
    assert brute.rounded(outcome) == pytest.approx([15, supply, 0, 12, 0], rel=1e-9, abs=0)


def flow(variables, rows):
    constraints = [{"terms": terms, "lower": low, "upper": high} for terms, low, high in rows]
    bidders = [{"id": "a", "bid": 5, "allocation": "x"}]
    variables = [{"name": name, "type": "continuous", **ends} for name, ends in variables.items()]
    return market_of(variables=variables, constraints=constraints, bidders=bidders)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e12])
def test_an_unbounded_or_negative_allocation_is_refused_in_any_units(unit):
    with pytest.raises(InputError, match="unbounded"):
        oa.solve(flow({"x": {"lower": 0}, "y": {}}, [({"x": 1, "y": -unit}, None, 0)]))
    with pytest.raises(InputError, match="can be negative"):
        oa.solve(flow({"x": {"lower": -unit, "upper": unit}}, []))
    rows = [({"x": unit, "y": -1}, None, 0), ({"x": -unit, "y": 2}, None, unit)]
    assert oa.solve(flow({"x": {"lower": 0}, "y": {}}, rows)).objective_value == pytest.approx(5)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e12])
def test_balances_that_disagree_by_rounding_are_refused_as_such(unit):
    def balanced(last):
        rows = [({"f": 1}, unit, unit), ({"f": 1, "g": -1}, *[0.66666667 * unit] * 2)]
        rows += [({"g": 1}, last * unit, last * unit)]
        return flow({"x": {"lower": 0, "upper": 1}, "f": {}, "g": {}}, rows)

    with pytest.raises(InputError, match="rounding"):
        oa.solve(balanced(0.33333332))
    with pytest.raises(InputError, match="nobody winning is infeasible"):
        oa.solve(balanced(0.3))


def test_the_time_limit_stops_the_restating_of_rows_and_leaves_only_true_claims(monkeypatch):
    """Five bidders in a ring, of whom two neighbours share one unit. Each gets a half, for nothing."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=(0, 1))
    model.ring = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 5] <= 1)
    auction, left, callers = oa.from_model(model, model.x, dict.fromkeys(range(5), 4)), [0], set()

    def check(self, grace=0.0):
        left[0] -= 1
        if left[0] < 0:
            callers.add(sys._getframe(1).f_code.co_name)
            raise OutOfTime

    monkeypatch.setattr(Budget, "check", check)
    for polls in count(0, 3):
        left[0] = polls
        outcome = oa.solve(auction, time_limit=100)
        assert all(row.payment in (None, 0) for row in outcome.bidders)
        if outcome.status == "optimal":
            break
        assert outcome.objective_value <= 10 <= (outcome.bound or 10)
    assert [row.allocation for row in outcome.bidders] == [0.5] * 5 and {"_net", "least_sizes"} <= callers


def test_the_rounding_of_a_big_m_does_not_excuse_a_power_that_falls_short():
    """Both links work together. To overlook the interference is to miss by under 1e-15 of the big M."""
    gain = {"a": {"a": 2.8467101205497377e-09, "b": 1.4338192223966903e-13}}
    gain["b"] = {"a": 2.4174101073488397e-11, "b": 3.6095065195964393e-09}
    for scale in range(1, 12):
        model = pyo.ConcreteModel()
        model.on, model.power = (
            pyo.Var(list(gain), domain=pyo.Binary),
            pyo.Var(list(gain), domain=pyo.NonNegativeReals),
        )
        model.rows = pyo.ConstraintList()
        for i, j in ("ab", "ba"):
            heard = gain[i][j] / scale**2 * model.power[j] + 6.949331128745843
            model.rows.add(model.power[i] <= 4e16 * model.on[i])
            model.rows.add(gain[i][i] * model.power[i] + 1e15 * (1 - model.on[i]) >= 100 * heard)
        outcome = oa.solve(oa.from_model(model, model.on, {"a": 5, "b": 3}))
        assert [(row.wins, row.payment) for row in outcome.bidders] == [(True, 0), (True, 0)]
