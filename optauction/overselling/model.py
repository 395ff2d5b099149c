"""The declarative model: the multilinear 0/1 program, linearised exactly along a chain of bidders.

    maximise  sum_i w_i q_i x_i prod_{j != i} (1 - q_j x_j)

Over the first i bidders, let s_i be the chance that no winner transmits and f_i the sum above. Then

    s_i = s_{i-1} - q_i x_i s_{i-1}                         s_0 = 1
    f_i = f_{i-1} - q_i x_i f_{i-1} + w_i q_i x_i s_{i-1}   f_0 = 0

Each product of the binary x_i with a bounded number is pinned exactly by McCormick's inequalities, so the
size is O(N). Every set of winners is feasible at its true worth, so constraints may be added freely.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

import pyomo.environ as pyo

from optauction import limits
from optauction.budget import Budget
from optauction.linear.models.building import ConcreteModel, add_rules, hold, linear_sum
from optauction.linear.rules import Quantity
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import weigh
from optauction.overselling.auction import OversellingAuction

_TERMS_PER_BIDDER = 30  # eight rows of two to four terms, and the pruning rows
_LARGEST_COEFFICIENT = 1000  # a row with a larger one magnifies the solver's tolerance into a wrong cut


def formulate(auction: OversellingAuction, settings: Settings) -> Any:
    chances = [bidder.transmit_probability for bidder in auction.bidders]
    model = build(weigh(auction.bidders, settings.objective).values, chances, settings)
    if auction.rules:
        expressions = _quantities(model, auction)
        add_rules(model, auction.rules, lambda quantity: expressions[quantity])
    return model


def _quantities(model: Any, auction: OversellingAuction) -> dict[Quantity, Any]:
    """Each quantity in the model's variables. The chain leaves out the bidders who cannot win."""
    expressions: dict[Quantity, Any] = {}
    silence: Any = 1
    for i, bidder in enumerate(auction.bidders):
        win = win_silence = model.win[i]
        if model.component("silence") is None:  # there is one winner at most
            silence = linear_sum([(1, silence), (-bidder.transmit_probability, win)])
        elif i in model.silence:
            silence, win_silence = model.silence[i], model.win_silence[i]
        for family, expression in (("win", win), ("silence", silence), ("win_silence", win_silence)):
            expressions[family, bidder.id] = expression
    return expressions


def build(
    weights: Sequence[Fraction], chances: Sequence[Fraction], settings: Settings, prune: bool = False
) -> Any:
    """With `prune`, rows cut off sets that are not optimal. Such a model is not safe to constrain."""
    limits.check_limit(
        _TERMS_PER_BIDDER * len(weights), limits.MODEL_TERMS, "terms in the model", "use the default solver"
    )
    model = ConcreteModel("overselling")
    model.win = pyo.Var(range(len(weights)), domain=pyo.Binary)
    alone: dict[int, Fraction] = {}  # what each bidder that can win is worth as the sole winner
    for i, (weight, chance) in enumerate(zip(weights, chances, strict=True)):
        settings.budget.check()
        if weight and chance:
            alone[i] = weight * chance
        else:
            hold(model.win[i])  # the auction's rule: a bidder that adds nothing by itself is not served
    if settings.mechanism == "single-winner" or not alone:
        if alone:
            model.one_winner = pyo.Constraint(expr=sum(model.win[i] for i in alone) <= 1)
        objective = sum(float(worth) * model.win[i] for i, worth in alone.items())
    else:
        # Solvers' tolerances are absolute, so inside the chain the best sole winner is worth 1.
        unit = max(alone.values())
        scaled = {i: weights[i] / unit for i in alone}
        _add_chain(model, scaled, chances, settings.budget)
        objective = float(unit) * model.worth[max(alone)]
        if prune:
            _add_pruning(model, scaled, chances, settings.budget)
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
    return model


def _add_chain(
    model: Any, weights: Mapping[int, Fraction], chances: Sequence[Fraction], budget: Budget
) -> None:
    bidders = list(weights)
    w, q = {i: float(weights[i]) for i in bidders}, {i: float(chances[i]) for i in bidders}
    x = model.win
    s = model.silence = pyo.Var(bidders, bounds=(0, 1))
    f = model.worth = pyo.Var(bidders, domain=pyo.NonNegativeReals)
    xs = model.win_silence = pyo.Var(bidders, domain=pyo.NonNegativeReals)  # x_i s_{i-1}
    xf = model.win_worth = pyo.Var(bidders, domain=pyo.NonNegativeReals)  # x_i f_{i-1}

    s_before = dict(zip(bidders, [1.0, *s.values()], strict=False))
    f_before = dict(zip(bidders, [0.0, *f.values()], strict=False))
    # At most one transmission succeeds, so f passes neither the highest weight nor the sum of wq.
    highest = accumulate(w.values(), max, initial=0.0)
    summed = accumulate((w[i] * q[i] for i in bidders), initial=0.0)
    f_most = dict(zip(bidders, map(min, highest, summed), strict=False))

    def for_each(row: Callable[[int], Any]) -> Any:
        return _indexed(bidders, row, budget)

    model.silence_step = for_each(lambda i: s[i] == s_before[i] - q[i] * xs[i])
    model.worth_step = for_each(lambda i: f[i] == f_before[i] - q[i] * xf[i] + w[i] * q[i] * xs[i])

    model.win_silence_off = for_each(lambda i: xs[i] <= x[i])
    model.win_silence_upper = for_each(lambda i: xs[i] <= s_before[i])
    model.win_silence_lower = for_each(lambda i: xs[i] >= s_before[i] - (1 - x[i]))

    model.win_worth_off = for_each(lambda i: xf[i] <= f_most[i] * x[i])
    model.win_worth_upper = for_each(lambda i: xf[i] <= f_before[i])
    model.win_worth_lower = for_each(lambda i: xf[i] >= f_before[i] - f_most[i] * (1 - x[i]))

    # The same rows in the two groups that released programs read.
    rows = list(model.component_data_objects(pyo.Constraint))
    model.recurrences = _Group(enumerate((row for row in rows if row.equality), 1))
    model.products = _Group(enumerate((row for row in rows if not row.equality), 1))


class _Group(dict[int, Any]):
    """Rows by number, to which `add` adds as to a ConstraintList."""

    def add(self, expr: Any) -> Any:
        model = self[1].model()
        if model.component("added_to_groups") is None:
            model.added_to_groups = pyo.ConstraintList()
        return self.setdefault(len(self) + 1, model.added_to_groups.add(expr))


def _add_pruning(
    model: Any, weights: Mapping[int, Fraction], chances: Sequence[Fraction], budget: Budget
) -> None:
    """Rows that cut off only sets which are not optimal, or which lose under the tie rule."""
    x, xs, xf = model.win, model.win_silence, model.win_worth
    moderate = [i for i in weights if weights[i] <= _LARGEST_COEFFICIENT]
    dominator = _dominators(weights, chances, budget)

    # A winner adds q(ws - f), which must not be negative.
    model.adds_worth = _indexed(moderate, lambda i: xf[i] <= float(weights[i]) * xs[i], budget)
    model.dominance = _indexed(list(dominator), lambda i: x[i] <= x[dominator[i]], budget)


def _dominators(
    weights: Mapping[int, Fraction], chances: Sequence[Fraction], budget: Budget
) -> dict[int, int]:
    """For each bidder that has one, a rival with no less w and no less wq, who does as well in its place."""
    dominator: dict[int, int] = {}
    rivals: list[tuple[int, Fraction]] = []  # falling in weight, and never rising in wq
    for i in sorted(weights, key=lambda i: (-weights[i], -chances[i])):
        budget.check()
        alone = weights[i] * chances[i]
        while rivals and rivals[-1][1] < alone:
            rivals.pop()
        if rivals:
            j, rival_alone = rivals[-1]
            if j < i or (weights[j] > weights[i] and rival_alone > alone):
                dominator[i] = j
        rivals.append((i, alone))
    return dominator


def _indexed(bidders: Sequence[int], row: Callable[[int], Any], budget: Budget) -> Any:
    """A constraint for each bidder. The rows are made first, since Pyomo logs an error inside a rule."""
    rows = {}
    for i in bidders:
        budget.check()
        rows[i] = row(i)
    return pyo.Constraint(bidders, rule=rows)
