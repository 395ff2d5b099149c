"""However a model is written, it is read as its user meant it, exactly, quickly and in silence."""

import logging
import math
import random
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.common.numeric_types import RegisterNumericType

import optauction as oa
from optauction import limits
from optauction.linear import fields
from optauction.linear.models import expressions
from tests.linear import brute
from tests.linear.test_own_models import binaries

RegisterNumericType(Fraction)  # or Pyomo warns while the tests write their models


@pytest.fixture(autouse=True)
def _nothing_is_logged(caplog, capfd):
    with caplog.at_level(logging.WARNING):
        yield
    assert not caplog.get_records("call") and capfd.readouterr() == ("", "")


def paid(outcome):
    assert outcome.guarantee == "proved"
    return {row.id: row.payment_exact for row in outcome.bidders if row.wins}


def only_row(model):
    (row,) = oa.from_model(model, {"a": model.x["a"]}, {"a": 1}).constraints
    return dict(row.terms), row.lower, row.upper


class Alike:
    """An index that prints as every other does."""

    def __repr__(self):
        return "site"


class Writer:
    """Writes a problem on integers from 0 to `most` as a Pyomo model, choosing at random how."""

    def __init__(self, rng, most):
        self.rng, self.model, self.count = rng, pyo.ConcreteModel(), 0
        self.blocks = [self.model]
        for _ in range(rng.randint(0, 2)):
            self.blocks.append(self.add(pyo.Block()))
        self.x = [self.variable(top) for top in most]
        if rng.random() < 0.3:
            self.add(pyo.Reference(self.x))

    def add(self, component):
        self.count += 1
        block = self.rng.choice(self.blocks)
        name = self.rng.choice(["1", "x", "x[site]", "x'", "origin", "wins", "a.b"])
        block.add_component(f"c{self.count}" if hasattr(block, name) else name, component)
        return component

    def variable(self, top):
        if not hasattr(self, "family") or self.rng.random() < 0.4:
            self.family = self.add(pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeIntegers))
        index = self.rng.choice([Alike(), Alike(), self.count, str(self.count), (self.count, "a,b")])
        self.count += 1
        self.family[index].setub(self.number(top))
        return self.family[index]

    def number(self, a):
        a = Fraction(a)
        way = self.rng.randrange(5)
        if way == 0:
            return self.add(pyo.Param(initialize=a, mutable=True, within=pyo.Any))
        if way == 1:
            return self.add(pyo.Param(initialize=a.numerator, mutable=True)) / a.denominator
        return [a, float(a), np.float64(a)][way - 2]

    def total(self, terms):
        parts = []
        for v, a in terms.items():
            x, way = self.x[v], self.rng.randrange(4)
            if way == 0:
                shared = self.add(pyo.Expression(expr=x + 1))
                x = (shared + shared) / 2 - 1
            parts.append(-(self.number(-a) * x) if way == 1 else x * self.number(a))
        self.rng.shuffle(parts)
        total = pyo.quicksum(parts)
        return self.add(pyo.Expression(expr=total)) if self.rng.random() < 0.3 else total

    def row(self, terms, limit):
        if not hasattr(self, "rows") or self.rng.random() < 0.4:
            self.rows = self.add(pyo.Constraint(pyo.Any))
        total, limit, spare = self.total(terms), self.number(limit), self.rng.choice(self.x)
        self.rows[Alike()] = [
            lambda: total <= limit,
            lambda: -total >= -limit,
            lambda: (None, total, limit),
            lambda: total + spare <= spare + limit,
            lambda: pyo.inequality(-1000, total + spare, spare + limit),
        ][self.rng.randrange(5)]()
        if self.rng.random() < 0.2:
            self.add(pyo.Reference(self.rows))


def test_every_way_to_write_a_problem_gives_the_outcome_of_brute_force():
    for seed in range(30):
        rng = random.Random(seed)
        most, bidders = [rng.choice([1, 1, 2]) for _ in range(4)], brute.draw_bidders(rng, 3)

        def draw(numbers, rng=rng):
            return {v: rng.choice(numbers) for v in rng.sample(range(4), rng.randint(1, 3))}

        def at(terms, x):
            return sum(a * x[v] for v, a in terms.items())

        rows = [(draw([1, 2, Fraction(1, 3), Fraction(7, 10), -1]), rng.randint(0, 3)) for _ in range(3)]
        shares, cost = [draw([1, 2, Fraction(2, 3)]) for _ in bidders], draw([1, Fraction(5, 2)])
        box = product(*(range(top + 1) for top in most))
        fitting = [x for x in box if all(at(terms, x) <= limit for terms, limit in rows)]
        expected = brute.outcome([(tuple(at(s, x) for s in shares), at(cost, x)) for x in fitting], bidders)
        for way in range(6):
            writer = Writer(rng, most)
            idle = [(dict.fromkeys(range(4), 1), 8)] * rng.randint(0, 1)
            for row in rng.sample(rows + idle, len(rows + idle)):
                writer.row(*row)
            auction = oa.from_model(
                writer.model,
                {bidder["id"]: writer.total(share) for bidder, share in zip(bidders, shares, strict=True)},
                {b["id"]: b["bid"] for b in bidders},
                {b["id"]: b["prior"] for b in bidders if "prior" in b} or None,
                cost=writer.total(cost),
                reserves={b["id"]: b["reserve"] for b in bidders if "reserve" in b},
            )
            if way == 0:
                auction = oa.formulate(auction)
                auction.idle = pyo.Constraint(expr=sum(auction.wins.values()) <= 3)
            outcome = oa.solve(auction, prove=way < 2)
            assert (brute.exact(outcome), outcome.guarantee) == (expected, "proved"), (seed, way)


def test_rows_and_variables_whose_indices_print_alike_stay_apart():
    model, sites = pyo.ConcreteModel(), [Alike() for _ in range(3)]
    model.x = pyo.Var(sites, domain=pyo.Binary)
    model.apart = pyo.Constraint(sites, rule=lambda m, s: sum(m.x[t] for t in sites if t is not s) <= 1)
    auction = oa.from_model(model, dict(zip("abc", model.x.values(), strict=True)), {"a": 5, "b": 4, "c": 3})
    assert [row.name for row in auction.constraints] == ["apart[site]", "apart[site]'", "apart[site]'2"]
    assert paid(oa.solve(oa.from_dict(auction.to_dict()), prove=True)) == {"a": 4}


def test_a_variable_named_1_is_not_the_constant():
    bidders = [{"id": "a", "bid": 3, "allocation": "1"}, {"id": "b", "bid": 5, "allocation": "2"}]
    model = oa.formulate(oa.from_dict({"kind": "linear", "variables": ["1", "2"], "bidders": bidders}))
    model.rule = pyo.Constraint(expr=model.x["1"] + model.x["2"] <= 1)
    assert paid(oa.solve(model, prove=True)) == {"b": 3}
    outcome = oa.solve(oa.from_model(model, bids={"a": 9, "b": 5}, cost=2), prove=True)
    assert (outcome.objective_value, paid(outcome), outcome.measures["variables"]["1"]) == (7, {"a": 5}, 1)


@pytest.mark.parametrize(
    "rate", [*(math.log2(1 + snr) for snr in (2, 4, 5, 6, 10, 99)), 1 + Fraction(1, 10**30)]
)
def test_a_rule_that_forbids_nothing_changes_nothing_at_any_rate(rate):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(["a", "b"], domain=pyo.NonNegativeIntegers)
    model.band = pyo.Constraint(expr=model.n["a"] + model.n["b"] <= 3)
    market = oa.from_model(model, {"a": rate * model.n["a"], "b": model.n["b"]}, {"a": 5, "b": 1})
    edited, share = oa.formulate(market), 3 * Fraction(str(rate))
    edited.wins_rule = pyo.Constraint(expr=edited.wins["a"] + edited.wins["b"] <= 2)
    edited.share_rule = pyo.Constraint(expr=edited.allocation["a"] <= share)
    as_own = oa.from_model(edited, edited.allocation, {"a": 5, "b": 1})
    for given in (edited, edited.clone(), as_own):
        assert brute.exact(oa.solve(given, prove=True)) == (5 * share, [share, 0], [3, 0])


TINY = Fraction(1, 10**30)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (1 + TINY, 1 + TINY),
        (10**30 + 1, 10**30 + 1),
        (Decimal("1.000000000000000000000000000001"), 1 + TINY),
        (np.int64(2**62 + 1), 2**62 + 1),
        (np.float32(0.1), Fraction(1, 10)),
        (3 / 100003, Fraction(3, 100003)),
    ],
)
def test_no_number_passes_through_a_float(given, meant):
    model = binaries("a")
    model.p = pyo.Param(initialize=given, mutable=True, within=pyo.Any)
    model.y = pyo.Var(domain=pyo.NonNegativeReals, bounds=(None, model.p))
    model.row = pyo.Constraint(expr=model.x["a"] / model.p + abs(-model.p) ** 2 * model.y <= 3 * model.p)
    assert only_row(model) == ({"x[a]": 1 / Fraction(meant), "y": meant**2}, None, 3 * meant)
    assert oa.from_model(model, model.x, {"a": 1}).variables[1].upper == meant


def test_a_range_may_end_in_a_variable_or_at_infinity():
    model = binaries()
    model.far = pyo.Param(initialize=math.inf, mutable=True)
    model.needs_c = pyo.Constraint(expr=pyo.inequality(0, model.x["a"] + model.x["b"], model.x["c"]))
    model.open = pyo.Constraint(expr=(-model.far, model.x["a"], math.inf))
    assert paid(oa.solve(oa.from_model(model, model.x, {"a": 5, "b": 4, "c": 1}))) == {"a": 4, "c": 0}
    model.never = pyo.Constraint(expr=model.x["a"] >= model.far)
    with pytest.raises(oa.InputError, match=r"'never'.*not a finite number"):
        oa.from_model(model, model.x, {"a": 5, "b": 4, "c": 1})


def test_tuples_serve_as_ids_and_parameters_as_bids_and_reserves():
    bids = {("a", "north"): 5, ("a", 2): 4, ("b", "north"): 3, ("b", 2): 6}
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list(bids), domain=pyo.Binary)
    model.once = pyo.Constraint(["north", 2], rule=lambda m, j: m.x["a", j] + m.x["b", j] <= 1)
    model.fixed, model.mutable = (pyo.Param(list(bids), initialize=bids, mutable=flag) for flag in (0, 1))
    model.floor = pyo.Param(initialize=3.5, mutable=True)
    for given in (bids, model.fixed, model.mutable):
        assert paid(oa.solve(oa.from_model(model, model.x, given, reserves=model.floor))) == {
            "a,north": 3.5,
            "b,2": 4,
        }
    with pytest.raises(oa.InputError, match="the id 'a,2' twice"):
        oa.from_model(model, model.x, {**bids, "a,2": 1})


def test_a_slice_serves_as_a_mapping_and_an_expression_in_parameters_as_a_bid():
    model = binaries([(name, slot) for name in "ab" for slot in (0, 1)])
    model.once = pyo.Constraint(expr=model.x["a", 0] + model.x["b", 0] <= 1)
    model.rate = pyo.Param(initialize=2, mutable=True)
    model.value = pyo.Expression(["a", "b"], rule=lambda m, name: m.rate * {"a": 5, "b": 3}[name])
    assert paid(oa.solve(oa.from_model(model, model.x[:, 0], model.value))) == {"a": 6}


def test_what_cannot_be_read_is_refused():
    abstract, block, model = pyo.AbstractModel(), kernel.block(), binaries("a")
    abstract.y, abstract.x, block.y = pyo.Var(), pyo.Var(["a"]), kernel.variable()
    model.loop = pyo.Expression(expr=model.x["a"])
    model.loop = model.loop + 1
    model.blank, model.unset = pyo.Param(mutable=True), pyo.Var()
    for message, *arguments in (
        ("pyomo.kernel", block, {"a": block.y}),
        ("abstract", abstract, abstract.x),
        ("abstract", model, abstract.x),
        ("another model", model, {"a": abstract.y}),
        ("another model", model, {"a": block.y}),
        ("defined by itself", model, {"a": model.loop}),
        ("not a finite number", model, {"a": model.blank * model.x["a"]}),
        ("a comparison", model, {"a": model.x["a"] <= 1}),
    ):
        with pytest.raises(oa.InputError, match=message):
            oa.from_model(*arguments, {"a": 1})
    model.unset.fix()
    with pytest.raises(oa.InputError, match="'unset' is fixed, but has no value"):
        oa.from_model(model, model.x, {"a": 1})
    model.deactivate()
    with pytest.raises(oa.InputError, match="deactivated"):
        oa.from_model(model, model.x, {"a": 1})


def counted(monkeypatch, module, name, size):
    """Returns a list that gets the size of each call."""
    sizes, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: sizes.append(size(*given)) or function(*given))
    return sizes


@pytest.mark.parametrize("width", [2, 100])
@pytest.mark.parametrize("is_named", [False, True])
def test_shared_and_deep_expressions_are_read_in_linear_work(monkeypatch, width, is_named):
    depth, model = 1500, binaries(["a", *range(1, width)])
    model.e = pyo.Expression(pyo.Any)
    older = newer = sum(model.x.values())
    for k in range(depth):
        older, newer = newer, (older + newer) / 2
        newer = model.e.add(k, newer) if is_named else newer
    model.row = pyo.Constraint(expr=newer <= 1)
    terms = counted(monkeypatch, expressions, "_add", lambda total, terms, *_: len(terms))
    auction = oa.from_model(model, {"a": model.x["a"], "b": model.x[1]}, {"a": 5, "b": 4})
    assert sum(terms) < 10 * (depth + width) and paid(oa.solve(auction)) == {"a": 4}


def test_a_running_total_is_read_in_linear_work(monkeypatch):
    model, total = binaries(["a", *range(3000)]), 0
    model.e = pyo.Expression(pyo.Any)
    for k, x in model.x.items():
        total = model.e.add(k, total + x)
    model.row = pyo.Constraint(expr=total <= 1)
    terms = counted(monkeypatch, expressions, "_add", lambda total, terms, *_: len(terms))
    assert only_row(model) == ({x.name: 1 for x in model.x.values()}, None, 1) and sum(terms) < 30 * 3000


def test_the_limits_on_numbers_and_sizes_hold(monkeypatch):
    model = binaries("ab")
    model.p = square = pyo.Param(initialize=3, mutable=True)
    for _ in range(60):
        square = square * square
    for factor in (square, model.p**10**9, model.p**300):
        with pytest.raises(oa.InputError, match=r"thousands of digits|outside the limit"):
            oa.from_model(model, {"a": factor * model.x["a"]}, {"a": 1})
    model.row = pyo.Constraint(expr=model.x["a"] + model.x["b"] <= 1)
    for limit in ("MODEL_TERMS", "VARIABLES"):
        monkeypatch.setattr(limits, limit, 1)
        with pytest.raises(
            oa.InputError, match=f"{limit.split('_')[-1].lower()} in the model is over the limit"
        ):
            only_row(model)


def chain(length, factor, kind="integer"):
    """Each variable is at most `factor` times the next, and the last is at most 1."""
    variables = [{"name": k, "type": kind, "lower": 0, "upper": None} for k in range(length + 1)]
    variables[-1]["upper"] = 1
    rows = [{"terms": {k: 1, k + 1: -factor}, "upper": 0} for k in range(length)]
    bidders = [{"id": "a", "bid": 1, "allocation": "0"}]
    return oa.from_dict({"kind": "linear", "variables": variables, "constraints": rows, "bidders": bidders})


def test_implied_bounds_take_linear_work_and_keep_the_limits(monkeypatch):
    looks = counted(monkeypatch, fields, "implied_bounds", lambda *_: 1)
    assert {variable.upper for variable in chain(2000, 1).variables} == {1} and len(looks) <= 3 * 2000
    with pytest.raises(oa.InputError, match="'2' pass the limit of 1e100"):
        chain(4, 1e100)
    auction = chain(400, Fraction(6, 7), "continuous")
    assert 1 <= auction.variables[0].upper / Fraction(6, 7) ** 400 < 1 + TINY
    assert oa.from_dict(auction.to_dict()) == auction
