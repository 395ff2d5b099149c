"""Expected revenue, welfare and utilisation, by Monte Carlo."""

import hashlib
import inspect
import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np

from optauction.analysis.candidates import Candidate, MechanismLike, read_candidate
from optauction.analysis.executors import run_tasks
from optauction.analysis.markets import vary
from optauction.analysis.simulation.blocks import (
    Block,
    block_sizes,
    compared_pairs,
    measures_of,
    merge,
    run_block,
)
from optauction.analysis.simulation.checkpoint import CODE, Checkpoint
from optauction.analysis.simulation.estimation import Sample
from optauction.analysis.simulation.result import Estimate, Simulation
from optauction.analysis.simulation.user_code import code_digest
from optauction.budget import Budget, Progress
from optauction.errors import InputError, shown
from optauction.kinds import kind_of
from optauction.limits import check_limit
from optauction.mechanism.bidders import Auction, to_list
from optauction.mechanism.weights import name_some
from optauction.models import market_of
from optauction.rationals import to_count, to_fraction

_POINTS = 10_000  # every point's market is held in memory
_RUNS = 10**9  # at all points together; more would take days, and is likely a slip


def simulate(
    auction: Auction | Callable[..., Auction],
    mechanisms: MechanismLike | Sequence[MechanismLike] | Mapping[str, MechanismLike] = None,
    objective: str | None = None,
    *,
    runs: int = 10_000,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    fixed_bids: bool = False,
    confidence: float = 0.95,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate what mechanisms earn on bids drawn from the priors.

    Every mechanism runs on the same draws, at every point of the sweep. The result depends on the seed, and
    not on the workers.

    Parameters
    ----------
    auction : Auction or callable
        The market, or a function that builds it from the sweep's keys.
    mechanisms : str, callable, sequence or mapping, optional
        Each is a built-in name, "name/objective", a function ``f(bids)`` or ``f(auction, bids)``, or
        "module:function". A mapping gives them labels.
    objective : {"revenue", "welfare"}, optional
        By default revenue if the bidders have priors, and welfare if none has.
    runs : int
        The number of runs at each point.
    seed : int
        Fixes every draw.
    sweep : mapping, optional
        Values for keys of the market, such as ``{"channels": [1, 2, 4]}``. Every combination is run.
    fixed_bids : bool
        Keep the given bids, so that only the mechanisms draw.
    confidence : float
        The level of the intervals.
    jobs : int
        The number of processes for work that splits. It does not change the result.
    scheduler : str, optional
        The address of a Dask cluster, in place of `jobs`.
    checkpoint : path, optional
        A file that keeps finished work, and from which the same call resumes.
    progress : callable, optional
        Called as ``progress(stage, done, total)`` during long work.

    Returns
    -------
    Simulation
        An estimate for each point, mechanism and measure. If the optimal mechanism is among those run,
        there are also ratios to its revenue and welfare.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> result = oa.simulate(auction, ["exact", "single-winner"], runs=100)
    >>> result.estimate("winners", "single-winner").mean <= 1
    True
    """
    runs, seed, jobs = to_count(runs, "runs", 2), to_count(seed, "the seed"), to_count(jobs, "jobs", 1)
    if not 0 < (confidence := float(to_fraction(confidence, "the confidence"))) < 1:
        raise InputError(f"the confidence is {confidence:g}; give a probability such as 0.95")
    auction, mechanisms, objective = market_of(auction, mechanisms, objective)
    points = _points(sweep)
    check_limit(runs * len(points), _RUNS, "runs", "ask for fewer runs, or fewer points")
    markets = [_market(auction, point) for point in points]
    candidates = [_candidates(market, mechanisms, objective) for market in markets]
    notes = _check_draws(markets, candidates[0], points[0], fixed_bids)
    notes += tuple(note for candidate in candidates[0] for note in candidate.notes)
    notes += _unseen_markets(auction, markets, candidates[0], points[0])
    if jobs > 1 or scheduler is not None:
        _check_sendable(candidates[0], is_local=scheduler is None)

    tasks, shapes = {}, {}
    for point, (market, compared) in enumerate(zip(markets, candidates, strict=True)):
        rows = len(compared) + len(compared_pairs(market, compared))
        for block, size in enumerate(block_sizes(runs, len(market.bidders))):
            tasks[point, block] = Block(
                kind=kind_of(market),
                auction=market,
                candidates=compared,
                seed=seed,
                number=block,
                runs=size,
                fixed_bids=fixed_bids,
            )
            shapes[point, block] = (rows, len(measures_of(market)), 3)
    store = None
    if checkpoint is not None:
        settings = {"runs": runs, "seed": seed, "fixed_bids": bool(fixed_bids)}
        store = Checkpoint(
            checkpoint, settings | _fingerprints(markets, candidates), shapes, len(candidates[0])
        )
        if store.unchecked and store.blocks:
            notes += (
                "The checkpoint comes from an earlier release, and records only your function's own source. "
                "If its helpers or the values that it reads have changed since, name another file.",
            )
    blocks = dict(store.blocks) if store else {}
    missing = [key for key in tasks if key not in blocks]

    budget, done = Budget(progress=progress), sum(tasks[key].runs for key in blocks)
    budget.report("runs", done, runs * len(points))
    with closing(run_tasks(run_block, [(tasks[key],) for key in missing], jobs, scheduler)) as finished:
        for place, moments in finished:
            blocks[key := missing[place]] = moments
            if store:
                store.add(key, moments)
            done += tasks[key].runs
            budget.report("runs", done, runs * len(points))

    by_point: list[list[np.ndarray]] = [[] for _ in points]
    for key in tasks:
        by_point[key[0]].append(blocks[key])
    samples = [
        Sample(point, market, compared, merge(parts), confidence)
        for point, market, compared, parts in zip(points, markets, candidates, by_point, strict=True)
    ]
    if store and any(not moments[-1, 0, 0] for moments in store.blocks.values()):
        notes += (
            "The checkpoint comes from an earlier release, and lacks the pairs of runs that some ratios to "
            "the optimum need. Name another file to get them all.",
        )
    return Simulation(
        seed=seed,
        runs=runs,
        confidence=confidence,
        estimates=tuple(estimate for sample in samples for estimate in sample.means()),
        notes=notes,
        ratios=tuple(ratio for sample in samples for ratio in sample.ratios()),
    )


def _points(sweep: Mapping[str, Sequence[Any]] | None) -> list[dict[str, Any]]:
    if sweep is None:
        return [{}]
    if not isinstance(sweep, Mapping) or not all(isinstance(name, str) for name in sweep):
        raise InputError(f'the sweep is {shown(sweep)}; use a table such as {{"channels": [1, 2, 4]}}')
    axes = {
        name: to_list(values, f"the sweep of {shown(name)}", "[1, 2, 4]") for name, values in sweep.items()
    }
    check_limit(math.prod(map(len, axes.values())), _POINTS, "points in the sweep", "sweep fewer values")
    for name, values in axes.items():
        if not values or len(set(map(str, values))) < len(values):
            raise InputError(f"the sweep of {shown(name)} is {shown(values)}; list some values, each once")
        if name in (item.name for item in fields(Estimate)):
            raise InputError(
                f"{shown(name)} is a column of the results, and cannot be swept; see the options"
            )
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _market(auction: Auction | Callable[..., Auction], point: dict[str, Any]) -> Any:
    if isinstance(auction, Auction):
        return vary(auction, point)
    return market_of(auction(**point)).auction if callable(auction) else auction


def _candidates(market: Auction, mechanisms: Any, objective: str | None) -> list[Candidate]:
    if isinstance(mechanisms, Mapping):
        found = [
            replace(read_candidate(market, mechanism, objective), name=str(label))
            for label, mechanism in mechanisms.items()
        ]
    else:
        listed = mechanisms if isinstance(mechanisms, list | tuple) else [mechanisms]
        found = [read_candidate(market, mechanism, objective) for mechanism in listed]
    names = [candidate.name for candidate in found]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"the mechanisms are {shown(names)}; list some, each once, or label them as {{label: mechanism}}"
        )
    return found


def _check_draws(
    markets: Sequence[Auction], candidates: Sequence[Candidate], point: Mapping[str, Any], fixed_bids: bool
) -> tuple[str, ...]:
    """Refuse a simulation in which nothing varies, and say which bids do not."""
    bidders = [bidder for market in markets for bidder in market.bidders]
    drawn = [] if fixed_bids else [bidder.id for bidder in bidders if bidder.prior is not None]
    kept = list(dict.fromkeys(bidder.id for bidder in bidders if fixed_bids or bidder.prior is None))
    can_draw = kind_of(markets[0]).random_mechanisms or not all(each.built_in for each in candidates)
    if kept and not drawn and not can_draw:
        remedy = "let the bids be drawn" if fixed_bids else 'give the bidders a prior such as "uniform(0, 1)"'
        raise InputError(f"no bid is drawn, so every run would be the same; {remedy}, or use solve")
    for key in point:
        if (key == "bid" and drawn) or (key.endswith(".bid") and key.removesuffix(".bid") in drawn):
            raise InputError(f"the sweep sets {shown(key)}, but that bid is drawn; sweep its prior instead")
    notes = list(dict.fromkeys(note for market in markets for note in market.notes))
    if kept and not fixed_bids:
        notes.append(f"A bidder without a prior keeps its bid in every run: {name_some(kept)}.")
    return tuple(notes)


def _unseen_markets(
    auction: object, markets: Sequence[Auction], candidates: Sequence[Candidate], point: Mapping[str, Any]
) -> tuple[str, ...]:
    """A note for the functions of bids alone, if the sweep changes what can be allocated."""
    blind = [each.name for each in candidates if not each.built_in and not each.takes_auction]
    if not blind or not point:
        return ()
    first, *others = map(_apart_from_bids, [auction, *markets] if isinstance(auction, Auction) else markets)
    if all(other == first for other in others):
        return ()
    return (
        f"The sweep of {name_some(list(point))} changes the market, which {name_some(blind)} cannot see: "
        "f(bids) runs the same rule at every point, so its results may be infeasible or beat the optimum. "
        "Write it as f(auction, bids).",
    )


def _apart_from_bids(market: Auction) -> dict[str, Any]:
    """The market without ids, bids and priors. Where all bidders are alike, their number is left out."""
    requests = [_fields_but(bidder, "id", "bid", "prior") for bidder in market.bidders]
    are_alike = all(each == requests[0] for each in requests)
    return {**_fields_but(market, "notes"), "bidders": requests[:1] if are_alike else requests}


def _fields_but(record: Any, *left_out: str) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record) if item.name not in left_out}


def _check_sendable(candidates: Sequence[Candidate], is_local: bool) -> None:
    from optauction.runtime.parcels import pack

    for candidate in candidates:
        try:
            pack(candidate, is_local)
        except Exception as error:  # pickling runs the user's own code, which may raise anything
            raise InputError(
                f"{candidate.name} cannot be sent to another process ({error}); define it at the top level "
                "of a module that can be imported, or use one job"
            ) from None


def _fingerprints(markets: Sequence[Auction], candidates: Sequence[Sequence[Candidate]]) -> dict[str, str]:
    rules = [[(each.name, each.objective, _own_source(each)) for each in compared] for compared in candidates]
    described: dict[str, object] = {"markets": [market.to_dict() for market in markets], "mechanisms": rules}
    if functions := [each.function for each in candidates[0] if not each.built_in]:
        described[CODE] = list(map(code_digest, functions))
    return {
        name: hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
        for name, content in described.items()
    }


def _own_source(candidate: Candidate) -> str:
    """A function's own source, which is all that the earliest checkpoints record of it."""
    try:
        return candidate.built_in or inspect.getsource(candidate.function)
    except (OSError, TypeError):
        return candidate.name
