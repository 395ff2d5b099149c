"""Prices the winners of a market's independent parts, and hands the rest to workers if that takes long."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from optauction.budget import OutOfTime
from optauction.mechanism.settings import Settings
from optauction.mechanism.weights import Weights
from optauction.pricing.payments import price_winners
from optauction.pricing.session import Session
from optauction.rationals import Number
from optauction.runtime.processes import map_jobs

_WORTH_SHARING_SECONDS = 3.0  # less work than this does not repay starting processes


def price_parts(
    parts: Sequence[Session], weights: Weights, settings: Settings
) -> Iterator[tuple[int, Number]]:
    """Each winner with its payment. It raises OutOfTime after those that there was time for."""
    budget, queues = settings.budget, [(part, list(part.served(part.best))) for part in parts]
    total, done, start = sum(len(waiting) for _, waiting in queues), 0, budget.elapsed
    may_spread = (settings.jobs > 1 or settings.scheduler is not None) and all(p.can_be_shared for p in parts)
    for part, waiting in queues:
        since = budget.elapsed
        for in_part, priced in enumerate(price_winners(part, weights, waiting), 1):
            yield priced
            done += 1
            budget.report("payments", done, total)
            if not may_spread or total - done < 2:
                continue
            # Other parts may be far easier than this one, so they count only once much time has gone.
            spent, in_this_part = budget.elapsed - start, (budget.elapsed - since) / in_part * len(waiting)
            if max(in_this_part, min(spent, spent / done * (total - done))) > _WORTH_SHARING_SECONDS:
                for priced in _spread(queues, weights, settings):
                    yield priced
                    done += 1
                    budget.report("payments", done, total)
                if done < total:
                    raise OutOfTime
                return


def _spread(
    queues: Sequence[tuple[Session, list[int]]], weights: Weights, settings: Settings
) -> Iterator[tuple[int, Number]]:
    dealt = [(place, bidder) for place, (_, waiting) in enumerate(queues) for bidder in waiting]
    hands: list[dict[int, list[int]]] = [{} for _ in range(min(settings.jobs, len(dealt)))]
    for turn, (place, bidder) in enumerate(dealt):
        hands[turn % len(hands)].setdefault(place, []).append(bidder)
    tasks = [({place: (queues[place][0], own) for place, own in hand.items()}, weights) for hand in hands]
    for payments, reports in map_jobs(_price_hand, tasks, settings.jobs, settings.scheduler, settings.budget):
        for place, (claims, solves) in reports.items():
            queues[place][0].claims += claims
            queues[place][0].solves_elsewhere += solves
        yield from payments


def _price_hand(
    hand: dict[int, tuple[Session, list[int]]], weights: Weights
) -> tuple[list[tuple[int, Number]], dict[int, tuple[list[Any], int]]]:
    payments = []
    with suppress(OutOfTime):
        for part, waiting in hand.values():
            for priced in price_winners(part, weights, waiting):
                payments.append(priced)
    return payments, {place: (part.claims, part.solves) for place, (part, _) in hand.items()}
