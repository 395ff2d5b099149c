"""A fault planted in the reader gives an error, and never a result."""

import pickle
from fractions import Fraction

import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.linear.fields import Terms
from optauction.linear.models.reading import ModelReader
from tests.linear.test_edits import KINDS, market, winners


def plant(monkeypatch, method, fault):
    sound = getattr(ModelReader, method)
    monkeypatch.setattr(ModelReader, method, lambda *given: fault(sound(*given), *given[1:]))


def own(domain=pyo.Integers, unit=1):
    """The row stops b, and the bounds and the fixing stop the others. Nothing is large but the unit."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list("abc"), domain=domain, bounds=(0, 2 * unit))
    model.room = pyo.Param(initialize=3 * unit, mutable=True)
    model.rule = pyo.Constraint(expr=model.x["a"] + model.x["b"] <= model.room)
    model.x["c"].fix(0)
    return model


def auction_of(model):
    return oa.from_model(model, model.x, {"a": 5, "b": 4, "c": 3}, cost=model.x["a"] / 2)


FAULTS = {
    "the constraint 'rule'": ("rows", lambda rows, *_: []),
    r"the bounds of 'x\[a\]'": ("unfixed", lambda v, *_: v._replace(upper=v.upper and 2 * v.upper)),
    r"the bounds of 'x\[c\]'": ("variable", lambda v, given: v._replace(upper=given.ub)),
    "the allocation of 'a'": (
        "sum_of",
        lambda terms, _, what: {v: a * (1 + ("'a'" in what)) for v, a in terms.items()},
    ),
    "the cost": ("sum_of", lambda terms, _, what: {} if "cost" in what else terms),
}


@pytest.mark.parametrize(("domain", "unit"), [(pyo.Integers, 1), (pyo.Reals, 1e-15), (pyo.Reals, 1e12)])
@pytest.mark.parametrize("message", FAULTS)
def test_a_misread_model_gives_no_answer_in_any_unit(message, domain, unit, monkeypatch):
    model = own(domain, unit)
    assert [row.allocation / unit for row in oa.solve(auction_of(model)).bidders] == pytest.approx([2, 1, 0])
    plant(monkeypatch, *FAULTS[message])
    auction = auction_of(model)
    for given in (auction, auction.with_bids([7, 6, 5]), pickle.loads(pickle.dumps(auction))):
        with pytest.raises(oa.SolverError, match=message):
            oa.solve(given)
    assert [x.value for x in model.x.values()] == [None, None, 0]


def test_a_lost_domain_and_a_lost_last_digit_show(monkeypatch):
    model = own()
    model.room = 3 - Fraction(1, 10**30)
    with monkeypatch.context() as patch:
        plant(patch, "rows", lambda rows, *_: [row._replace(upper=round(row.upper)) for row in rows])
        with pytest.raises(oa.SolverError, match="the constraint 'rule'"):
            oa.solve(auction_of(model), prove=True)
    model.room = 2.5
    plant(monkeypatch, "variable", lambda variable, _: variable._replace(is_integer=False))
    with pytest.raises(oa.SolverError, match=r"the domain of 'x\[b\]'"):
        oa.solve(auction_of(model))


def test_later_changes_to_the_model_reach_neither_the_auction_nor_its_second_look():
    auction = auction_of(model := own())
    model.room = 0
    model.x["a"].fix(0)
    model.rule.set_value(model.x["b"] <= 0)
    assert [row.allocation for row in oa.solve(auction, jobs=2).bidders] == [2, 1, 0]
    assert oa.solve_batch(auction, [[5, 4, 3], [1, 4, 3]], jobs=2).allocation.tolist() == [
        [2, 1, 0],
        [1, 2, 0],
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "fault",
    [
        lambda row: [],
        lambda row: [row._replace(upper=row.upper + 1)],
        lambda row: [row._replace(terms=Terms(row.terms[:1]))],
    ],
)
def test_a_misread_rule_gives_no_answer(kind, fault, monkeypatch):
    model = oa.formulate(market(kind))
    model.rule = pyo.Constraint(expr=sum((model.x if kind == "linear" else model.win).values()) <= 1)
    assert winners(model) == ["b0"]
    plant(monkeypatch, "rows", lambda rows, name, _: fault(*rows) if name == "rule" else rows)
    for given in (model, oa.from_model(model)):
        with pytest.raises(oa.SolverError, match="the constraint 'rule'"):
            oa.solve(given, prove=True)
        with pytest.raises(oa.SolverError, match="the constraint 'rule'"):
            oa.solve_batch(given, [[1, 0, 0], [5, 5, 5], [1, 0, 0]])


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_a_batch_and_an_audit_test_the_rows_that_the_allocations_decide(domain, monkeypatch):
    model = own(domain)
    model.spare = pyo.Var(bounds=(1, 2))
    model.undecided = pyo.Constraint(expr=model.x["a"] <= model.spare)
    assert oa.solve_batch(auction_of(model), [[5, 4, 3]]).allocation.tolist() == [[2, 1, 0]]
    plant(monkeypatch, "rows", lambda rows, name, _: [] if name == "rule" else rows)
    assert oa.solve_batch(auction_of(model), [[5, 0, 3]]).allocation.tolist() == [[2, 0, 0]]
    for tool in (oa.audit, lambda auction: oa.solve_batch(auction, [[5, 0, 3], [5, 4, 3]])):
        with pytest.raises(oa.SolverError, match="the constraint 'rule'"):
            tool(auction_of(model))


def test_a_winner_whose_share_rounds_to_0_is_not_taken_for_a_loser():
    """All win or none, and the last has a share of 1e-330 / 2."""
    chances = [1 - Fraction(1, 10**30)] * 11 + [0.5]
    bidders = [{"id": i, "bid": 1, "transmit_probability": q} for i, q in enumerate(chances)]
    model = oa.formulate(oa.from_dict({"kind": "overselling", "bidders": bidders}))
    model.rule = pyo.Constraint(range(11), rule=lambda m, i: m.win[i] == m.win[11])
    assert (oa.solve_batch(model, [[1] * 12]).allocation > 0).tolist() == [[True] * 11 + [False]]


@pytest.mark.parametrize("kind", ["own", *KINDS])
def test_check_takes_a_second_look_at_the_result_that_it_is_given(kind, monkeypatch):
    """The optimum meets the rule, so only the look at the stated result can fail."""
    model = oa.formulate(market("linear" if kind == "own" else kind, (5, 4, 3)))
    chosen = list((model.x if kind in ("own", "linear") else model.win).values())
    model.rule = pyo.Constraint(expr=chosen[2] <= chosen[0])

    def check():
        given = oa.from_model(model, model.x, {"b0": 5, "b1": 4, "b2": 3}) if kind == "own" else model
        return oa.check(given, ["b2"])

    assert check().feasible is False
    plant(monkeypatch, "rows", lambda rows, name, _: [] if name == "rule" else rows)
    with pytest.raises(oa.SolverError, match="the constraint 'rule'"):
        check()
