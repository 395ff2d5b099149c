"""A mechanism under study: a built-in one, or the user's f(bids) or f(auction, bids)."""

import inspect
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.errors import InputError, RuleError, shown, unknown
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction, in_order
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.settings import objective_notes, objective_under
from optauction.runtime.user_functions import import_function

Function = Callable[..., Any]
MechanismLike = str | Function | None

_USER_CODE_LOCK = threading.RLock()


@dataclass(frozen=True)
class Candidate:
    """`source` is a built-in name, "module:function" or a function."""

    name: str
    source: str | Function
    objective: str
    notes: tuple[str, ...] = field(default=(), compare=False)

    @property
    def built_in(self) -> str | None:
        return self.source if isinstance(self.source, str) and ":" not in self.source else None

    @property
    def function(self) -> Function:
        return _import_function(self.source) if isinstance(self.source, str) else self.source

    @property
    def takes_rng(self) -> bool:
        return "rng" in self._parameters

    @property
    def takes_auction(self) -> bool:
        """True of f(auction, bids). False of f(bids), f(bids, rng) and f(bids, reserve=0)."""
        leading = [
            each
            for each in self._parameters.values()
            if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD) and each.name != "rng"
        ]
        if len(leading) < 2 or leading[0].name == "bids":
            return False
        return leading[1].name == "bids" or leading[1].default is inspect.Parameter.empty

    @property
    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        try:
            return inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return {}


def read_candidate(auction: Auction, mechanism: MechanismLike, objective: str | None) -> Candidate:
    """A built-in name may carry its own objective, as in "greedy/welfare"."""
    kind = kind_of(auction)
    source = auction.mechanisms[0] if mechanism is None else mechanism
    if isinstance(source, str) and ":" not in source:
        name, _, own = source.partition("/")
        if name not in auction.mechanisms:
            error = unknown(f"{auction.kind} mechanism", name, auction.mechanisms)
            raise InputError(f"{error}, or name your own as module:function")
        chosen = kind.choose_objective(auction, objective_under(name, own or objective))
        notes = objective_notes(name, own or objective)
        return Candidate(source, name, chosen, notes)
    if not callable(_import_function(source) if isinstance(source, str) else source):
        raise InputError(
            f"the mechanism is {shown(source)}; give a name, or a function f(bids) or f(auction, bids) "
            "that returns (allocation, payment)"
        )
    if has_several_bids(auction):
        raise InputError(
            "some bidder's alternatives have bids of their own, which one bid for each bidder cannot "
            "express; use a built-in mechanism on this market"
        )
    name = source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
    return Candidate(name, source, kind.choose_objective(auction, objective))


def has_several_bids(auction: Auction) -> bool:
    return any(getattr(bidder, "has_several_bids", False) for bidder in auction.bidders)


def bid_multipliers(auction: Auction, outcome: Outcome) -> list[float]:
    """What each bidder's one bid multiplies: its allocation, or less where it won a lesser alternative."""
    shares = [row.allocation for row in outcome.bidders]
    bidders: Sequence[Any] = auction.bidders
    for place, (bidder, row) in enumerate(zip(bidders, outcome.bidders, strict=True)):
        if row.alternative is not None and bidder.has_several_bids:
            shares[place] *= float(bidder.options[row.alternative].bid / bidder.bid)
    return shares


def call_function(
    candidate: Candidate, auction: Auction, bids: np.ndarray, seeds: Sequence[int], budget: Budget
) -> tuple[Batch, float]:
    """The user's function on each row under that row's seed, and the precision of its answers."""
    function, takes_rng = candidate.function, candidate.takes_rng
    market = (auction,) if candidate.takes_auction else ()
    batch, precision = Batch(np.empty(bids.shape), np.empty(bids.shape)), 0.0
    with running_user_code(), _global_generators_restored():
        for row, seed in enumerate(map(int, seeds)):
            budget.check()
            random.seed(seed)
            np.random.seed(seed)
            keywords = {"rng": np.random.default_rng(seed)} if takes_rng else {}
            try:
                answer = function(*market, bids[row].copy(), **keywords)
            except RuleError as error:
                raise RuleError(f"{candidate.name}: {error}") from None
            except (Exception, SystemExit) as error:  # its exit code must not pass for the audit's
                raise InputError(
                    f"{candidate.name} raised {shown(error, 200)} on the bids "
                    f"{shown(bids[row].tolist(), 200)}; as f(bids) or f(auction, bids), it must take any "
                    "NumPy array of bids"
                ) from error
            if isinstance(answer, list | tuple):
                answer = tuple(
                    in_order(part, auction.bidders, f"the answer of {candidate.name}") for part in answer
                )
            batch.allocation[row], batch.payment[row], rounding = _read_answer(candidate, answer, bids[row])
            precision = max(precision, rounding)
    return batch, precision


def _read_answer(candidate: Candidate, answer: Any, bids: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    try:
        parts = [np.asarray(part) for part in answer]
        allocation, payment = (part.astype(float) for part in parts)
        usable = allocation.shape == payment.shape == bids.shape and np.isfinite([allocation, payment]).all()
    except (TypeError, ValueError, OverflowError):
        usable = False
    if not usable:
        raise InputError(
            f"{candidate.name} returned {shown(answer, 200)} on the bids {shown(bids.tolist(), 200)}; "
            f"return (allocation, payment), each {len(bids)} finite numbers in the order of the bidders"
        )
    roundings = [float(np.finfo(part.dtype).eps) for part in parts if part.dtype.kind == "f"]
    return allocation, payment, max(roundings, default=0.0)


@contextmanager
def running_user_code() -> Iterator[None]:
    """Send what user code prints to stderr, and let in one thread at a time: they share generators."""
    with _USER_CODE_LOCK, redirect_stdout(sys.stderr):
        yield


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    """The global generators are seeded for the user's function, so restore their states afterwards."""
    states = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


def _import_function(text: str) -> Any:
    with _USER_CODE_LOCK:
        return import_function(text, "mechanism", "auction")
