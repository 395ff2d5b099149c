"""Myerson's payments for the user's own allocation rule, found by calling the rule at other bids."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from optauction.errors import InputError, RuleError, shown
from optauction.mechanism.bidders import Auction, in_order
from optauction.models import market_of

Rule = Callable[[Auction, np.ndarray], Any]

_GRID = 8  # even steps from 0 to each bid, on which a fall in allocation is looked for
_JUMP_WIDTH = 1e-13  # a jump is located to this share of its bid, far inside an audit's tolerance
_NEAR_ZERO = 1e-18  # of the bidder's bid: a jump below this is at 0
_TOWARDS_ZERO = 64  # a stretch that starts at 0 is cut at this fraction, since many rules jump just there
_JUMP_SHARE = 0.75  # of a stretch's rise: while one part holds this much, it may hold a jump
_PANEL_ERROR = 1e-10  # of the payment, for each smooth stretch; a hundredth of an audit's tolerance
_LEAST_ERROR = 1e-4  # of the rounding of the largest allocation's worth, so that a tiny share is not chased
_FALL = 1e-9  # of the largest allocation: a smaller fall is the rule's own rounding
_ROUNDINGS = 16  # that an answer of low precision, such as float32, may have gathered
_MOST_CALLS = 100_000  # for one payment: enough for about two thousand steps

# Unevenly spaced nodes, so that a staircase of equal steps cannot pass for a straight line.
_NODES = chebyshev.chebpts2(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TERM_MEANS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(len(_NODES))])
_TAIL = 4  # the last terms of the series, whose size estimates its error


def critical_payments(rule: Rule) -> Callable[[Auction, Any], tuple[np.ndarray, np.ndarray]]:
    """Turn a monotone allocation rule into a truthful mechanism.

    Each bidder pays Myerson's integral, ``b x(b)`` less the area under its allocation ``x`` from 0 to its
    bid ``b``. Under a rule of 0s and 1s, that is the lowest bid with which it would still have won.

    Parameters
    ----------
    rule : callable
        ``rule(auction, bids)`` returns an allocation for each bidder, in their order or as a mapping by id.
        It must read the bids from `bids`, and give the same answer to the same bids.

    Returns
    -------
    callable
        ``f(auction, bids)``, which returns ``(allocation, payment)``, for `audit` and `simulate`. If it
        finds that a higher bid gets less, it raises InputError with that counterexample.

    Examples
    --------
    >>> import optauction as oa
    >>> def highest_wins(auction, bids):
    ...     return [place == bids.argmax() for place in range(len(bids))]
    >>> auction = oa.generate("packing", bidders=2, cells=1)
    >>> allocation, payment = oa.critical_payments(highest_wins)(auction, [10, 7])
    >>> payment.tolist()
    [7.0, 0.0]
    """
    try:
        inspect.signature(rule).bind("auction", "bids")
    except ValueError:  # a compiled function may have no signature
        pass
    except TypeError:
        raise InputError(
            f"the rule is {shown(rule)}; give a function rule(auction, bids) that returns the allocation"
        ) from None
    mechanism = partial(_run, rule)
    # Reports use the name. Checkpoints use the module, to tell the user's code from a library's.
    vars(mechanism).update(
        __name__=getattr(rule, "__name__", type(rule).__name__), __module__=getattr(rule, "__module__", None)
    )
    return mechanism


def _run(rule: Rule, auction: Auction, bids: Any) -> tuple[np.ndarray, np.ndarray]:
    auction = market_of(auction).auction
    profile = _numbers(bids, auction)
    if profile is None:
        raise InputError(f"the bids are {shown(bids)}; give {len(auction.bidders)} finite numbers, in order")
    profile = profile.astype(float)
    allocation = _allocate(rule, auction, profile)
    curves = (_Curve(rule, auction, profile, allocation, place) for place in range(len(profile)))
    return allocation, np.array([curve.payment() for curve in curves], dtype=float)


def _numbers(values: Any, auction: Auction) -> np.ndarray | None:
    """A finite number for each bidder, or None. Floats keep their type, which tells their precision."""
    try:
        array = np.array(in_order(values, auction.bidders, "the numbers"))
        array = array if array.dtype.kind == "f" else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        return None
    return array if array.shape == (len(auction.bidders),) and np.isfinite(array).all() else None


def _allocate(rule: Rule, auction: Auction, bids: np.ndarray) -> np.ndarray:
    answer = listed = rule(auction, bids.copy())
    if isinstance(answer, Mapping) and answer.keys() <= {bidder.id for bidder in auction.bidders}:
        listed = [answer.get(bidder.id, 0) for bidder in auction.bidders]
    allocation = _numbers(listed, auction)
    if allocation is None or allocation.min(initial=0) < -_FALL * allocation.max(initial=0):
        raise RuleError(
            f"the rule returned {shown(answer, 200)} on the bids {shown(bids.tolist(), 200)}; return the "
            f"allocation alone, as {len(bids)} finite numbers of 0 or more in the order of the bidders"
        )
    return allocation


class _Curve:
    """One bidder's allocation as a function of its own bid, while the others' bids stand still."""

    def __init__(
        self, rule: Rule, auction: Auction, bids: np.ndarray, allocation: np.ndarray, place: int
    ) -> None:
        self._rule, self._auction, self._bids, self._place = rule, auction, bids, place
        self._bid = float(bids[place])
        self._seen = {self._bid: float(allocation[place])}
        self._largest = float(allocation.max())
        self._rounding = _ROUNDINGS * float(np.finfo(allocation.dtype).eps)

    def at(self, bid: float) -> float:
        if bid not in self._seen:
            if len(self._seen) >= _MOST_CALLS:
                self._check_monotone()
                raise RuleError(
                    f"the payment of {self._name} was not settled in {_MOST_CALLS:,} calls of the rule; "
                    "its allocation has too many steps or too much noise, so smooth it"
                )
            self._seen[bid] = self._call(bid)
        return self._seen[bid]

    def payment(self) -> float:
        """Myerson's integral by parts: each rise in allocation is paid for at the bid where it happens."""
        grid = sorted({self._bid * step / _GRID for step in range(_GRID + 1)})
        for bid in (*grid, self._higher_bid()):
            self.at(bid)
        self._check_monotone()
        roughly = sum(abs(low + high) / 2 * (self.at(high) - self.at(low)) for low, high in pairwise(grid))
        error = max(_PANEL_ERROR, self._rounding / _ROUNDINGS) * abs(roughly)
        error += _LEAST_ERROR * self._rounding * self._largest * abs(self._bid)
        parts, stretches = [], list(pairwise(grid))
        while stretches:
            low, high = stretches.pop()
            rise = self.at(high) - self.at(low)
            if rise < -self._noise:
                break
            if self._is_point(low, high):
                parts.append(rise * _shortest_between(low, high))
            elif rise <= max(self._rounding * self.at(high), error / (high - low)):
                parts.append(rise * (low + high) / 2)
            elif (steep := self._steepest(low, high)) != (low, high):
                stretches += pairwise(sorted({low, *steep, high}))
            elif (cost := self._smooth_cost(low, high, error)) is not None:
                parts.append(cost)
            else:
                stretches += pairwise((low, (low + high) / 2, high))
        self._check_monotone()
        return math.fsum(parts) * (-1 if self._bid < 0 else 1) + 0.0

    @property
    def _name(self) -> str:
        return shown(self._auction.bidders[self._place].id)

    @property
    def _noise(self) -> float:
        return max(_FALL, self._rounding) * self._largest

    def _call(self, bid: float) -> float:
        bids = self._bids.copy()
        bids[self._place] = bid
        share = float(_allocate(self._rule, self._auction, bids)[self._place])
        self._largest = max(self._largest, share)
        return share

    def _higher_bid(self) -> float:
        """A bid above all the others, as far as the prior allows. It only serves to look for a fall."""
        prior = self._auction.bidders[self._place].prior
        return max(
            self._bid, min(2 * float(self._bids.max()), math.inf if prior is None else float(prior.high))
        )

    def _is_point(self, low: float, high: float) -> bool:
        return high - low <= max(_JUMP_WIDTH * max(-low, high), _NEAR_ZERO * abs(self._bid))

    def _steepest(self, low: float, high: float) -> tuple[float, float]:
        """Bisect for as long as one part holds most of the rise. At a jump, that ends in a point."""
        while not self._is_point(low, high):
            middle = (low + high) / 2 if low else high / _TOWARDS_ZERO
            left, right = self.at(middle) - self.at(low), self.at(high) - self.at(middle)
            # The right part of an uneven cut holds most of any rise, so it is followed only if it holds all.
            if max(left, right) < _JUMP_SHARE * (left + right) or (not low and 0 < left < right):
                break
            low, high = (low, middle) if left > right else (middle, high)
        return low, high

    def _smooth_cost(self, low: float, high: float, error: float) -> float | None:
        """The payment for this stretch by Clenshaw-Curtis quadrature, or None if it is not smooth enough."""
        bids = [low, *(low + (high - low) * (_NODES[1:-1] + 1) / 2).tolist(), high]
        rises = np.array([self.at(bid) for bid in bids]) - self.at(low)
        series = _TO_SERIES @ rises
        if np.abs(series[-_TAIL:]).max() > max(error / (high - low), self._rounding * self.at(high)):
            return None
        return float(high * rises[-1] - (high - low) * (series @ _TERM_MEANS))

    def _check_monotone(self) -> None:
        bids = sorted(self._seen)
        shares = np.array([self._seen[bid] for bid in bids])
        falls = np.maximum.accumulate(shares) - shares
        if falls.max() <= self._noise:
            return
        high = bids[falls.argmax()]
        low = max(bids[: falls.argmax()], key=lambda bid: (self._seen[bid], bid))
        if any(abs(self._call(bid) - self._seen[bid]) > self._noise for bid in (low, high) * _GRID):
            raise RuleError(
                f"the rule gave {self._name} two different allocations for the same bids; if it draws at "
                "random, return the expected allocation"
            )
        profile = self._bids.tolist()
        profile[self._place] = low
        raise RuleError(
            f"the rule is not monotone, so no payments make it truthful: at the bids {shown(profile, 2000)}, "
            f"bidder {self._name} gets {self._seen[low]:.12g}, but if it raises its bid from {low!r} to "
            f"{high!r} it gets {self._seen[high]:.12g}; change the rule so that a higher bid never gets less"
        )


def _shortest_between(low: float, high: float) -> float:
    """The decimal of fewest digits in a tiny interval, so that a threshold of 7 is paid as exactly 7."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    shortened = (float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((short for short in shortened if low <= short <= high), middle)
