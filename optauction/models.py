"""The way from a model to a market: whatever takes an auction also takes a model from `formulate`."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError, shown
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction, Bidder, to_name, with_second_looks
from optauction.mechanism.origin import Origin, origin_of
from optauction.mechanism.outcome import BidderOutcome
from optauction.mechanism.terms import CORE_MECHANISMS
from optauction.mechanism.weights import name_some

if TYPE_CHECKING:
    import numpy as np

    from optauction.linear.models.extraction import Draft

BidderT = TypeVar("BidderT", bound=Bidder)


class Asked(NamedTuple):
    """A market, and what is to be run on it."""

    auction: Any
    mechanism: Any
    objective: str | None


def market_of(
    given: Any, mechanism: Any = None, objective: str | None = None, budget: Budget | None = None
) -> Asked:
    """A model becomes its auction, rules included, and what it was formulated for fills in the defaults.

    While a model is not changed, it gives the same object. Anything that is no model is passed on.
    If the `budget` runs out, the rules are missing, so the caller must check it before judging anything.
    """
    if (origin := marked_origin(given)) is None:
        return Asked(given, mechanism, objective)
    kind = kind_of(auction := cast(Any, origin.auction))
    with suppress(OutOfTime):
        auction = kind.read_model(auction, given, budget or Budget()) or kind.auction_of_model(auction, given)
    if auction is None:
        raise InputError(f"no auction has the rules of this {kind.name} model; pass the auction itself")
    mechanism = origin.settings.mechanism if mechanism is None else mechanism
    if objective is None and mechanism not in CORE_MECHANISMS:
        objective = origin.settings.objective
    return Asked(auction, mechanism, objective)


def marked_origin(given: Any) -> Origin | None:
    """What a model was formulated from; None for what is no model. Any other Pyomo model is refused."""
    origin = origin_of(given)
    if not hasattr(given, "component_data_objects"):
        return origin
    if origin is None:
        raise InputError(
            "this model did not come from formulate, so it does not say who bids what; "
            "use from_model(model, allocation, bids) in its place"
        )
    if not hasattr(given, "_snapshot"):
        from optauction.linear.models.snapshot import mark_like

        settings = replace(origin.settings, budget=Budget())
        mark_like(given, kind_of(origin.auction).formulate(origin.auction, settings))
    return origin


def take_second_look(
    auction: Auction, bidders: Sequence[BidderOutcome], variables: Mapping[str, Any]
) -> None:
    """Raises SolverError unless this answer meets the Pyomo model that the auction came from, if any.

    `variables` holds the values that are not 0 of the auction's variables, or of those of its rules.
    """
    for look in auction._second_looks:
        point = kind_of(auction).point_of(auction, bidders, variables, look.quantities)
        look.test(
            point, {b.id: b.allocation if b.allocation_exact is None else b.allocation_exact for b in bidders}
        )


def take_second_looks(auction: Auction, allocations: "np.ndarray") -> None:
    """For each distinct row of a batch. It holds no variables, so only those that it decides are tested."""
    import numpy as np

    marks = allocations @ np.random.default_rng(0).random(len(auction.bidders))  # a hash of each row
    for row in allocations[np.unique(marks, return_index=True)[1]].tolist():
        amounts = {b.id: x for b, x in zip(auction.bidders, row, strict=True)}
        for look in auction._second_looks:
            look.test(kind_of(auction).decided_by(auction, amounts, look.quantities), amounts, None)


def from_model(
    model: Any,
    allocation: Mapping[Any, Any] | None = None,
    bids: Mapping[Any, Any] | None = None,
    priors: Any = None,
    *,
    cost: Any = None,
    reserves: Any = None,
) -> Auction:
    """Make an auction from a linear Pyomo model of what can be allocated.

    The auction is a frozen copy, so later changes to the model do not reach it.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        Its variables and active constraints say what is feasible. A model from `formulate` needs no other
        argument.
    allocation : mapping of id to expression
        What each bid multiplies: a variable of the model, or a linear sum of them.
    bids : mapping of id to number
        The value of one unit of allocation. Their order is the listing order, which breaks ties.
    priors : prior or mapping of id to prior, optional
        One for all bidders, or one for each. With priors, the auction maximises revenue.
    cost : expression, optional
        The seller's own cost, which comes off the objective.
    reserves : number or mapping of id to number, optional
        A lower bid loses, and a winner pays at least this for each unit of allocation.

    Returns
    -------
    Auction
        Of the kind "linear". An overselling model gives an overselling auction with its rules.

    Raises
    ------
    InputError
        If the model is not linear, nobody winning is infeasible, or an allocation is unbounded or can be
        negative.

    Examples
    --------
    >>> import optauction as oa
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(["a", "b", "c"], domain=pyo.Binary)
    >>> model.band = pyo.Constraint(expr=6 * model.x["a"] + 5 * model.x["b"] + 4 * model.x["c"] <= 10)
    >>> auction = oa.from_model(model, allocation=model.x, bids={"a": 9, "b": 7, "c": 3})
    >>> [bidder.payment for bidder in oa.solve(auction).bidders]
    [7.0, 0.0, 0.0]
    """
    from optauction.linear.validity import checked

    origin = origin_of(model) and marked_origin(model)
    if origin is not None and origin.auction.kind == "overselling":
        if allocation is not None or cost is not None:
            raise InputError(
                "an overselling model's allocations are not linear in it; give no allocation or cost"
            )
        return _overselling(market_of(model).auction, bids, priors, reserves)
    if origin is not None and allocation is None and origin.auction.kind in ("interference", "linear"):
        draft = _formulated(origin.auction, model, cost)
        draft.bidders = _rebid(draft.bidders, bids)
    else:
        draft = _own(model, allocation, bids)
    draft.bidders = _with_terms(draft.bidders, priors, reserves)
    if cost is not None:
        draft.add_cost(cost)
    auction = draft.auction()
    checked(auction, Budget())
    return auction


def _formulated(market: Any, model: Any, cost: Any) -> "Draft":
    from optauction.interference import edits as interference
    from optauction.linear.models import extraction
    from optauction.linear.models.edits import Edits

    if market.kind == "linear":
        return extraction.edited_draft(market, Edits(model, Budget(), keyed="x"), cost)
    return interference.edited_draft(market, Edits(model, Budget()))


def _own(model: Any, allocation: Any, bids: Any) -> "Draft":
    from optauction.linear.models.extraction import own_draft
    from optauction.linear.models.reading import check_model

    check_model(model)
    shares, amounts = _by_id(allocation, "allocation"), _numbers(_by_id(bids, "bids"))
    _refuse_missing(shares, amounts, "bid")
    _refuse_missing(amounts, shares, "allocation")
    return own_draft(model, shares, amounts)


def _overselling(market: Any, bids: Any, priors: Any, reserves: Any) -> Auction:
    bidders = _with_terms(_rebid(market.bidders, bids), priors, reserves)
    families = {quantity[0] for quantity in market.rules.quantities.values()} if market.rules else set()
    if families - {"win"} and [b.id for b in bidders] != [b.id for b in market.bidders]:
        raise InputError("a rule on silence depends on the listing order; give the bids in the model's order")
    return with_second_looks(replace(market, bidders=tuple(bidders)), market._second_looks)


def _rebid(bidders: Sequence[BidderT], bids: Any) -> Sequence[BidderT]:
    if bids is None:
        return bidders
    amounts, by_id = _numbers(_by_id(bids, "bids")), {bidder.id: bidder for bidder in bidders}
    _refuse_missing(amounts, by_id, "bidder")
    _refuse_missing(by_id, amounts, "bid")
    return [by_id[name].with_bid(bid) for name, bid in amounts.items()]


def _with_terms(bidders: Sequence[BidderT], priors: Any, reserves: Any) -> Sequence[BidderT]:
    """Each is one value for all, or a mapping by id."""
    ids = dict.fromkeys(bidder.id for bidder in bidders)
    for key, given in (("prior", priors), ("reserve", reserves)):
        if given is not None:
            each = _numbers(_by_id(given, f"{key}s") if _is_table(given) else dict.fromkeys(ids, given))
            _refuse_missing(ids if key == "prior" else (), each, key)
            _refuse_missing(each, ids, "bid")
            bidders = [replace(b, **{key: each[b.id]}) if b.id in each else b for b in bidders]
    return bidders


def _is_table(given: Any) -> bool:
    return hasattr(given, "items") and getattr(given, "is_indexed", lambda: True)()


def _by_id(table: Any, what: str) -> dict[str, Any]:
    """A tuple serves as an id, and is written as its parts joined by commas."""
    if hasattr(type(table), "wildcard_items"):  # a slice, such as model.x[:, 0]
        table = dict(table.wildcard_items())
    if not _is_table(table):
        raise InputError(
            f'{what} is {shown(table)}; give a mapping by the bidder\'s id, such as {{"a": ...}}'
        )
    if not getattr(table, "is_constructed", lambda: True)():
        raise InputError(f"{what} is part of an abstract model; take it from model.create_instance(data)")
    by_id: dict[str, Any] = {}
    for key, value in table.items():
        parts = key if isinstance(key, tuple) and key else [key]
        name = ",".join(to_name(part, f"an id in {what}") for part in parts)
        if name in by_id:
            raise InputError(f"{what} has the id {shown(name)} twice, written in two ways; keep one")
        by_id[name] = value
    return by_id


def _numbers(table: Mapping[str, Any]) -> dict[str, Any]:
    """With each Pyomo parameter, or expression in parameters, at its present value."""
    return {
        name: value(exception=False) if getattr(value, "is_fixed", bool)() else value
        for name, value in table.items()
    }


def _refuse_missing(ids: Iterable[str], table: Mapping[str, Any], what: str) -> None:
    if lacking := [name for name in ids if name not in table]:
        raise InputError(f"there is no {what} for {name_some(lacking)}; give one, or correct the id")
