"""The public entry points: each checks what is asked, and hands it to the auction's kind."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optauction.budget import Budget, OutOfTime, Progress, read_seconds
from optauction.errors import InputError, shown, unknown
from optauction.kinds import KINDS, Kind, kind_of
from optauction.mechanism.assembly import unstarted
from optauction.mechanism.bidders import Auction
from optauction.mechanism.origin import Origin, origin_of
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import Settings, objective_notes, objective_under
from optauction.mechanism.terms import CORE_MECHANISMS, Objective, Status
from optauction.models import marked_origin, market_of, take_second_look, take_second_looks
from optauction.rationals import to_count
from optauction.runtime.one_core import one_core
from optauction.runtime.processes import cluster_size, refuse_both
from optauction.version import __version__

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

FORMULATIONS = ("strong", "paper")


def solve(
    auction: Auction | Any,
    mechanism: str | None = None,
    objective: str | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    prove: bool = False,
    seed: int | None = None,
    *,
    payments: bool = True,
    expected: bool = False,
    formulation: str | None = None,
    riemann_steps: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Run a mechanism on a market; by default, the optimal truthful one.

    Parameters
    ----------
    auction : Auction or model
        The market, or its model from `formulate`, to which constraints may have been added.
    mechanism : str, optional
        One of ``auction.mechanisms``; by default the first. "core" and "core-weighted" charge core prices,
        always under the welfare objective.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    solver : str, optional
        A solver for the declarative model, such as "highs": any that Pyomo's SolverFactory knows, or your
        own as "module:function". The default, "auto", is the exact search.
    time_limit : float, optional
        Seconds for the whole call. If they run out, the outcome has the status "limit".
    prove : bool
        Attach a checked certificate to the outcome.
    seed : int, optional
        Fixes the draws of a random mechanism.
    payments : bool
        If false, stop at the allocation.
    expected : bool
        Average a random mechanism exactly over its draws.
    formulation : {"strong", "paper"}, optional
        Which declarative model a named solver gets.
    riemann_steps : int, optional
        For bandwidth: approximate each payment by a Riemann sum of this many steps, as the paper does.
    jobs : int
        The number of processes for work that splits. It does not change the result.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then share the payments of a long solve.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` during long work. In a long search the stage "allocation"
        also has the attributes ``best``, ``bound`` and ``gap``.

    Returns
    -------
    Outcome
        The allocation and the payments, and what is guaranteed of them.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> outcome = oa.solve(auction)
    >>> outcome.status, outcome.guarantee, outcome.revenue
    ('optimal', 'proved', 9.3)
    """
    model, asked_objective = None, objective
    if (origin := marked_origin(auction)) is not None:
        model, auction = auction, origin.auction
        mechanism, objective = _as_formulated(origin.settings, mechanism, objective, formulation)
    settings = replace(
        _settings(auction, mechanism, objective, None if model is not None else formulation, jobs),
        solver=_solver_name(solver),
        payments=payments,
        prove=bool(prove),
        seed=None if seed is None else to_count(seed, "the seed"),
        expected=expected,
        riemann_steps=None if riemann_steps is None else to_count(riemann_steps, "riemann_steps", 1),
        budget=Budget(read_seconds(time_limit), progress),
    )
    kind = kind_of(auction)
    _refuse_unused_options(kind, settings)
    if scheduler is not None:
        settings = _on_cluster(settings, scheduler, kind)
    try:
        market = origin and kind.read_model(auction, model, settings.budget)
    except OutOfTime:
        outcome = unstarted(auction, settings)
    else:
        if origin and market:
            auction, model, settings = (
                market,
                None,
                replace(settings, formulation=origin.settings.formulation),
            )
        outcome = _answer(auction, model, settings)
    stats = {"solver": settings.solver, "version": __version__, "solves": 0, **outcome.stats}
    notes = (*outcome.notes, *objective_notes(settings.mechanism, asked_objective))
    return replace(outcome, notes=notes, stats={**stats, "seconds": settings.budget.elapsed})


def formulate(
    auction: Auction | Any,
    mechanism: str | None = None,
    objective: str | None = None,
    *,
    formulation: str | None = None,
) -> Any:
    """Build the declarative model of the allocation problem.

    Parameters
    ----------
    auction : Auction or model
        The market.
    mechanism : str, optional
        One of ``auction.mechanisms``; by default the first.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    formulation : {"strong", "paper"}, optional
        Which declarative model to use; by default the strong one.

    Returns
    -------
    object
        A Pyomo model, or a cvxpy problem for a bandwidth auction. Add constraints to it, and `solve` prices
        it. In a Pyomo model, ``win[i]`` by position and ``wins[id]`` say whether a bidder wins.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> model = oa.formulate(auction)
    >>> type(model).__name__, list(model.wins)
    ('ConcreteModel', ['a', 'b'])
    """
    if formulation is None and (origin := origin_of(auction)) is not None:
        formulation = origin.settings.formulation
    auction, mechanism, objective = market_of(auction, mechanism, objective)
    settings = _settings(auction, mechanism, objective, formulation)
    model = kind_of(auction).formulate(auction, settings)
    if hasattr(model, "component_data_objects"):
        from optauction.linear.models.snapshot import mark

        mark(model, Origin(auction, settings))
    else:
        model.origin = Origin(auction, settings)
    return model


def solve_batch(
    auction: Auction | Any,
    bids: "ArrayLike",
    mechanism: str | None = None,
    objective: str | None = None,
    *,
    seed: int | None = None,
    jobs: int = 1,
) -> Batch:
    """Solve one market under many bid vectors. Each row agrees with `solve`.

    Parameters
    ----------
    auction : Auction or model
        The market.
    bids : array_like
        A table of shape (runs, bidders). A DataFrame's columns are matched to the bidders by id.
    mechanism : str, optional
        One of ``auction.mechanisms``; by default the first.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    seed : int, optional
        Fixes the draws of a random mechanism.
    jobs : int
        The number of processes for work that splits. It does not change the result.

    Returns
    -------
    Batch
        The allocations and the payments, in the shape of `bids`.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.solve_batch(auction, [[15, 0], [5, 0]]).payment.round(6).tolist()
    [[7.0, 0.0], [0.0, 0.0]]
    """
    from optauction.pricing.rows import read_bid_table, split_rows

    auction, mechanism, objective = market_of(auction, mechanism, objective)
    settings = _settings(auction, mechanism, objective, None, jobs)
    market = source_of(auction, settings) or auction
    settings = replace(settings, seed=None if seed is None else to_count(seed, "the seed"))
    with one_core:
        batch = split_rows(kind_of(market).solve_batch, market, read_bid_table(market, bids), settings)
        if auction._second_looks:
            take_second_looks(auction, batch.allocation)
    return batch


def _answer(auction: Any, model: Any, settings: Settings) -> Outcome:
    """`model` is one that its kind makes no market of, and prices by itself."""
    if (source := source_of(auction, settings)) is None:
        outcome = _run(auction, model, settings)
    else:
        from optauction.interference.source import as_linear

        outcome = as_linear(_run(source, None, settings), auction)
    if outcome.status != Status.LIMIT or any(row.wins for row in outcome.bidders):
        take_second_look(auction, outcome.bidders, outcome.measures.get("variables", {}))
    return outcome


def _run(auction: Auction, model: Any, settings: Settings) -> Outcome:
    kind = kind_of(auction)
    if settings.prove:
        from optauction.proofs.checker import fingerprint
        from optauction.proofs.sealing import seal

        subject = auction if model is None else _certified_market(auction, model)
        instance = fingerprint(subject)  # slow for a large market, so not left until time is up
    try:
        with one_core:
            outcome = (
                kind.solve(auction, settings) if model is None else kind.solve_model(auction, model, settings)
            )
    except OutOfTime:
        outcome = unstarted(auction, settings)
    if settings.prove:
        outcome = seal(subject, instance, outcome, settings.budget)
    return outcome


def source_of(auction: Any, settings: Settings) -> Auction | None:
    """The interference auction that may be solved in the place of this linear one.

    Weighted core prices are left out: the two kinds weigh a partial bidder's reserve prices differently.
    """
    is_searched = settings.solver == "auto" and settings.mechanism != "core-weighted"
    if auction.kind != "linear" or auction.source is None or not is_searched:
        return None
    from optauction.interference.source import confirmed_source

    try:
        return confirmed_source(auction, settings.budget)
    except OutOfTime:
        return None


def _on_cluster(settings: Settings, scheduler: str, kind: Kind[Any]) -> Settings:
    """It connects at once, so that a wrong address does not show only after a long allocation."""
    refuse_both(settings.jobs, scheduler)
    is_searched = settings.mechanism in kind.certified_mechanisms and settings.solver == "auto"
    if not (kind.spreads_payments and is_searched and settings.payments):
        raise InputError(
            "a cluster shares only the payments that the default solver finds by its exact search, in "
            f"{_kinds_with(lambda other: other.spreads_payments)} auctions; leave the scheduler out"
        )
    return replace(settings, jobs=cluster_size(scheduler, settings.budget), scheduler=scheduler)


def _solver_name(solver: str | None) -> str:
    """A user's own module:function keeps its case."""
    name = "auto" if solver is None else str(solver)
    return name if ":" in name else name.lower()


def _certified_market(auction: Auction, model: Any) -> Auction:
    if (market := kind_of(auction).auction_of_model(auction, model)) is None:
        raise InputError(f"no certificate covers an edited {auction.kind} model; leave prove out")
    return market


def _as_formulated(
    built: Settings, mechanism: str | None, objective: str | None, formulation: str | None
) -> tuple[str, str]:
    """The mechanism and the objective of a model. Asking for others is an error."""
    if mechanism in CORE_MECHANISMS and built.objective == Objective.WELFARE:
        built = replace(built, mechanism=mechanism)  # the allocation problem is the same
    if built.is_core:
        objective = objective_under(built.mechanism, objective)
    for name, asked in (("mechanism", mechanism), ("objective", objective), ("formulation", formulation)):
        if asked is not None and asked != getattr(built, name):
            raise InputError(
                f"the model was formulated for the {name} '{getattr(built, name)}', not {shown(asked)}; "
                f"give the {name} to formulate, or solve from_model(model)"
            )
    return built.mechanism, built.objective


def _settings(
    auction: Auction, mechanism: str | None, objective: str | None, formulation: str | None, jobs: int = 1
) -> Settings:
    kind = kind_of(auction)
    if mechanism is not None and mechanism not in auction.mechanisms:
        raise unknown(f"{auction.kind} mechanism", mechanism, auction.mechanisms)
    if formulation is not None and formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    return Settings(
        mechanism=mechanism or auction.mechanisms[0],
        objective=kind.choose_objective(auction, objective_under(mechanism, objective)),
        formulation=formulation or FORMULATIONS[0],
        jobs=to_count(jobs, "jobs", 1),
    )


def _refuse_unused_options(kind: Kind[Any], settings: Settings) -> None:
    """An option that would be ignored is an error."""
    if settings.expected and not kind.random_mechanisms:
        drawing = _kinds_with(lambda other: other.random_mechanisms)
        raise InputError(f"only {drawing} auctions draw at random; leave 'expected' out for {kind.name}")
    if settings.riemann_steps is not None and (not kind.takes_riemann_steps or settings.prove):
        summing = _kinds_with(lambda other: other.takes_riemann_steps)
        raise InputError(f"Riemann-sum payments are for {summing} auctions without a proof; leave them out")
    if settings.formulation != FORMULATIONS[0] and settings.solver == "auto":
        raise InputError("the default solver chooses its own formulation; name a solver too, such as highs")
    if settings.prove and settings.mechanism not in kind.certified_mechanisms:
        raise InputError(
            f"there is no certificate for the {kind.name} mechanism {settings.mechanism!r}; proofs cover "
            f"the exact and core mechanisms of {_kinds_with(lambda other: other.certified_mechanisms)}"
        )


def _kinds_with(feature: Callable[[Kind[Any]], object]) -> str:
    *others, last = (name for name, kind in KINDS.items() if feature(kind))
    return f"{', '.join(others)} and {last}" if others else last
