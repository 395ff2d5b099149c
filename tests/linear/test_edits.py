"""What counts as an edit of a model from `formulate`, and the auction that comes of it."""

import copy
import pickle

import pyomo.environ as pyo
import pytest

import optauction as oa
from optauction.budget import Budget, OutOfTime
from optauction.linear.models.edits import Edits
from optauction.linear.models.reading import ModelReader
from optauction.models import market_of
from tests.linear.test_reading import counted, paid

KINDS = ["interference", "overselling", "linear"]
COPIES = [
    lambda model: model,
    lambda model: model.clone(),
    copy.deepcopy,
    lambda m: pickle.loads(pickle.dumps(m)),
]


def market(kind, bids=(5, 4, 0)):
    """Everyone with a positive bid wins, and pays next to nothing."""
    own = {
        "interference": lambda i: {"total_channels": 1, "cells": [i]},
        "overselling": lambda i: {"transmit_probability": 0.01},
        "linear": lambda i: {"allocation": i},
    }[kind]
    bidders = [{"id": f"b{i}", "bid": bid, **own(f"b{i}")} for i, bid in enumerate(bids)]
    ids = [bidder["id"] for bidder in bidders]
    setting = {"interference": {"channels": 1, "cells": ids}, "overselling": {}, "linear": {"variables": ids}}
    return oa.from_dict({"kind": kind, **setting[kind], "bidders": bidders})


def winners(given, **options):
    return [row.id for row in oa.solve(given, **options).bidders if row.wins]


def a_built_in_row(model):
    return next(model.component_data_objects(pyo.Constraint))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("edit", "is_barred"),
    [
        (lambda win: None, False),
        (lambda win: win.unfix(), False),
        (lambda win: (win.fix(0), win.unfix()), False),
        (lambda win: win.fix(0.0), True),
        (lambda win: win.fix(0), True),
        (lambda win: win.fix(), True),
        (lambda win: win.setub(0), True),
    ],
)
def test_only_the_users_own_fixing_bars_a_bidder_at_other_bids(kind, edit, is_barred):
    model = oa.formulate(market(kind))
    edit(model.wins["b2"])
    for copied in COPIES:
        rebid = oa.from_model(copied(model), bids={"b0": 5, "b1": 4, "b2": 9})
        assert winners(rebid) == ["b0", "b1", "b2"][: 3 - is_barred]


@pytest.mark.parametrize("kind", KINDS)
def test_a_product_is_linear_only_if_the_user_fixed_a_factor(kind):
    model = oa.formulate(market(kind))
    model.rule = pyo.Constraint(expr=model.wins["b0"] * (1 - model.wins["b2"]) == 0)
    with pytest.raises(oa.InputError, match="'rule' is not linear"):
        oa.from_model(model, bids={"b0": 5, "b1": 4, "b2": 9})
    model.wins["b2"].fix(0)
    assert winners(model) == ["b1"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("copied", COPIES)
def test_only_the_added_rows_are_read_and_the_market_is_kept_while_they_stay(kind, copied, monkeypatch):
    auction = market(kind, range(1, 30))
    assert market_of(oa.formulate(auction)).auction is auction
    model = oa.formulate(auction)
    model.most = pyo.Param(initialize=1, mutable=True)
    model.rule = pyo.Constraint(expr=model.win[27] + model.win[28] <= model.most)
    model, read = copied(model), counted(monkeypatch, ModelReader, "rows", lambda _, name, row: name)
    first = market_of(model).auction
    assert len(read) == (5 if kind == "linear" else 1) and market_of(model).auction is first
    assert winners(first)[-2:] == ["b26", "b28"]
    model.most = 0
    assert winners(model)[-1] == "b26" and winners(first)[-1] == "b28"


def added_in_place(model):
    lower, body, upper = (row := a_built_in_row(model)).to_bounded_expression()
    body += model.win[1]
    row.set_value((lower, body, upper))


def objective_added_in_place(model):
    model.objective += model.win[1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (added_in_place, "changed or removed"),
        (lambda m: a_built_in_row(m).set_value(m.win[0] <= 1), "changed or removed"),
        (lambda m: a_built_in_row(m).parent_component().deactivate(), "changed or removed"),
        (lambda m: a_built_in_row(m).parent_component().clear(), "changed or removed"),
        (lambda m: m.del_component(a_built_in_row(m).parent_component()), "changed or removed"),
        (objective_added_in_place, "objective was edited"),
        (lambda m: m.objective.set_sense(pyo.minimize), "objective was edited"),
        (lambda m: m.objective.deactivate(), "objective was edited"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.win[0])), "objective was edited"),
        (lambda m: setattr(m.win[0], "domain", pyo.NonNegativeIntegers), "widened or removed"),
        (lambda m: m.del_component(m.win), "widened or removed"),
    ],
)
def test_a_change_to_what_was_built_is_refused_in_every_copy(kind, edit, message):
    for copied in COPIES:
        edit(model := copied(oa.formulate(market(kind))))
        with pytest.raises(oa.InputError, match=message):
            oa.solve(model)


def test_a_linear_models_allocation_and_bounds_may_not_be_loosened():
    model = oa.formulate(market("linear"))
    model.x["b0"].setub(2)
    with pytest.raises(oa.InputError, match="'b0' was widened"):
        oa.solve(model)
    model.x["b0"].setub(1)
    model.allocation["b0"] += model.x["b1"]
    with pytest.raises(oa.InputError, match=r"allocation\[b0\]' was changed"):
        oa.solve(model)


@pytest.mark.parametrize("kind", KINDS)
def test_a_harmless_rewrite_is_no_edit(kind):
    model = oa.formulate(auction := market(kind))
    row = a_built_in_row(model)
    model.moved = pyo.Constraint(expr=(row.lower, row.body + model.win[1] - model.win[1], row.upper))
    row.deactivate()
    model.objective.set_value(model.objective.expr + model.win[0] - model.win[0])
    model.seen_again = pyo.Reference(a_built_in_row(model).parent_component())
    model.win[0].setub(1)
    assert market_of(model).auction == auction and winners(model) == ["b0", "b1"]


@pytest.mark.parametrize(
    ("kind", "formulation", "family"),
    [
        *(("interference", "strong", name) for name in ("request", "supply", "clique")),
        *(("interference", "paper", name) for name in ("strict", "exclusive", "interference")),
        *(("overselling", "paper", name) for name in ("recurrences", "products")),
    ],
)
def test_a_family_of_rows_can_be_added_to_like_a_list(kind, formulation, family):
    auction = market(kind, (5, 4, 3))
    if kind == "interference":
        auction = oa.from_dict({**auction.to_dict(), "channels": 2, "interference": [["b0", "b1"]]})
    model = oa.formulate(auction, formulation=formulation).clone()
    getattr(model, family).add(model.win[0] + model.win[1] <= 1)
    getattr(model, family).add(model.win[2] == 0)
    assert winners(model) == ["b0"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_names_of_the_marks_are_the_users_to_take(kind, caplog):
    model = oa.formulate(auction := market(kind))
    assert model.origin.auction is auction and model.clone().wins.keys() == {"b0", "b1", "b2"}
    model.origin = pyo.Set(initialize=[0, 1])
    model.add_component("wins", pyo.Var(domain=pyo.Binary))
    model.held_at_zero = pyo.Constraint(expr=sum(model.win[i] for i in model.origin) == model.wins)
    assert winners(model) == winners(model.clone()) == ["b0"] and not caplog.records


@pytest.mark.parametrize("kind", ["overselling", "linear"])
def test_a_model_that_was_pickled_before_there_were_snapshots_is_still_priced(kind):
    model = oa.formulate(market(kind))
    model.origin, model.wins, model.held_at_zero = model.origin, model.wins, [model.win[2]]
    model.win[2].fix(0.0)
    del model._snapshot, model._formulated_from, model._wins
    model.__class__ = pyo.ConcreteModel
    model.rule = pyo.Constraint(expr=model.win[0] + model.win[1] <= 1)
    stored = pickle.dumps(model)
    assert winners(pickle.loads(stored)) == ["b0"]
    assert winners(oa.from_model(pickle.loads(stored), bids={"b0": 4, "b1": 5, "b2": 6})) == ["b1", "b2"]
    a_built_in_row(model).deactivate()
    with pytest.raises(oa.InputError, match="changed or removed"):
        oa.solve(model)


def test_an_online_model_stands_for_its_auction_until_it_is_edited():
    model = oa.formulate(auction := oa.load("models/online/arrivals.toml"))
    assert oa.solve(model, seed=1) == oa.solve(auction, seed=1)
    model.win[0].fix(0)
    with pytest.raises(oa.InputError, match="cannot follow added rules"):
        oa.solve(model, seed=1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_variable_with_no_value_is_refused_though_no_rule_uses_it(kind):
    model = oa.formulate(market(kind))
    model.y = pyo.Var(bounds=(2, 1))
    with pytest.raises(oa.InputError, match="'y' has no value within its bounds"):
        oa.solve(model)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prove", [False, True])
def test_reading_stops_at_the_time_limit(kind, prove, monkeypatch):
    model = oa.formulate(market(kind, range(1, 101)))
    model.apart = pyo.Constraint(range(99), rule=lambda m, i: m.win[i] + m.win[i + 1] <= 1)
    read = counted(monkeypatch, ModelReader, "rows", lambda *_: 1)

    def check(*_):
        if len(read) > 10:
            raise OutOfTime

    monkeypatch.setattr(Budget, "check", check)
    outcome = oa.solve(model, time_limit=1, prove=prove)
    assert (outcome.status, outcome.guarantee, len(read)) == ("limit", "none", 11)


def test_silence_keeps_its_meaning_when_an_idle_bidder_gains_weight():
    """With chances of 1%, the rule admits one winner among the first three."""
    model = oa.formulate(market("overselling", (5, 0, 4, 3)))
    model.quiet = pyo.Constraint(expr=model.silence[2] >= 0.985)
    assert winners(model) == ["b0", "b3"]
    rebid = oa.from_model(model, bids={"b0": 5, "b1": 9, "b2": 4, "b3": 3}, reserves={"b3": 3.5})
    assert rebid.kind == "overselling" and winners(rebid) == ["b1"]
    with pytest.raises(oa.InputError, match="depends on the listing order"):
        oa.from_model(model, bids={"b1": 9, "b0": 5, "b2": 4, "b3": 3})
    model.worth[2].setub(0.5)
    with pytest.raises(oa.InputError, match="depends on the bids"):
        oa.solve(model)


def test_the_model_of_an_auction_with_rules_takes_further_rules():
    rules = {
        "quantities": {"win[1]": ["win", "b0"], "used": ["use", "b1", 1], "y'": ["assign", "b2", "b2", 1]},
        "variables": ["y"],
        "constraints": [{"terms": {"win[1]": 1, "used": 1, "y'": 1, "y": -1}, "upper": 1}],
    }
    model = oa.formulate(oa.from_dict({**market("interference", (5, 4, 3)).to_dict(), "rules": rules}))
    assert paid(oa.solve(model)) == {"b0": 3, "b1": 3}
    model.y = pyo.Var(domain=pyo.Binary)
    model.rule = pyo.Constraint(expr=model.win[1] + model.y == 0)
    assert paid(oa.solve(model)) == {"b0": 0, "b2": 0}
    model.rule_variable["y"].fix(0)
    assert paid(oa.solve(model, prove=True)) == paid(oa.solve(oa.from_model(model))) == {"b0": 3}


def test_a_greedy_mechanism_refuses_rules_by_name():
    model = oa.formulate(auction := market("interference"))
    model.apart = pyo.Constraint(expr=model.win[0] + model.win[1] <= 1)
    for name in set(auction.mechanisms) - {"exact", "core", "core-weighted"}:
        with pytest.raises(oa.InputError, match=f"{name} cannot follow added rules, such as 'apart'"):
            oa.solve(market_of(model).auction, name)
        with pytest.raises(oa.InputError, match=f"{name} cannot follow"):
            oa.solve_batch(model, [[1, 2, 3]], name)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tools_read_within_their_time_limit_and_judge_nothing_without_the_rules(kind, monkeypatch):
    model = oa.formulate(market(kind))
    model.rule = pyo.Constraint(expr=model.wins["b0"] == 0)
    proved = oa.solve(model, prove=True)
    monkeypatch.setattr(Edits, "market", lambda *_: pytest.fail("the model was read to its end"))
    assert oa.check(model, ["b0"], time_limit=0).feasible is None
    assert not oa.explain(model, "b0", time_limit=0).complete
    report = oa.audit(model, time_limit=0)
    assert (report.complete, report.violations, report.regrets) == (False, (), {})
    assert "time limit" in oa.verify(model, proved, time_limit=0).unproved[0]


@pytest.mark.parametrize("kind", ["interference", "linear"])
def test_a_cost_on_winning_is_charged_though_no_rule_uses_that_variable(kind):
    model = oa.formulate(market(kind, (5, 4, 3)))
    auction = oa.from_model(model, cost=2 * model.wins["b0"] + 6 * model.wins["b1"])
    assert paid(oa.solve(auction, prove=True)) == {"b0": 2, "b2": 0}
