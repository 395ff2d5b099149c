"""Runs the audited mechanism, and decides whether a suspicion is a violation, rounding or noise."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optauction.analysis.auditing.report import MONOTONICITY, RATIONALITY
from optauction.analysis.candidates import Candidate, bid_multipliers, call_function, has_several_bids
from optauction.analysis.markets import draw_seeds
from optauction.budget import Budget, OutOfTime
from optauction.errors import InputError
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Batch, Outcome
from optauction.mechanism.terms import Status
from optauction.solving import solve, solve_batch

# How a mechanism is judged: by one run, by its exact expectation, or by a sample of its draws.
ONCE, EXPECTED, SAMPLED = "once", "expected", "sampled"

CONFIRMING = 20  # a suspicion is retried on this many times the draws that raised it
STANDARD_ERRORS = 5  # chance alone passes this less than once in a million suspicions
_UNSEEN_DRAWS = 10  # a rare draw escapes the sample variance, so allow for this many of the worst kind
_MARKET_SHARE = 1e-3  # a payment may be a difference of market totals, and inherits their rounding
_REPEAT_NOISE = 1e-13  # threaded sums may differ by this share between runs, without being random
_ROUNDINGS = 16  # how many roundings a low-precision answer, such as float32, is allowed to have gathered


class NeedsSampling(Exception):
    """The same bids gave two answers, or an expectation is too large to enumerate: start again."""


@dataclass(frozen=True, eq=False)
class Suspicion:
    """`bids` are the true values. `other` is the bid to which the bidder at `place` changes, if any."""

    kind: str
    auction: Auction
    bids: np.ndarray
    place: int
    other: float | None = None

    @property
    def rows(self) -> np.ndarray:
        rows = np.tile(self.bids, (1 if self.other is None else 2, 1))
        if self.other is not None:
            rows[1, self.place] = self.other
        return rows


@dataclass(frozen=True)
class Evidence:
    """The size of a violation, and the bidder's mean allocation and payment at each bid."""

    amount: float
    standard_error: float | None
    allocations: tuple[float, ...]
    payments: tuple[float, ...]


@dataclass(kw_only=True)
class Trial:
    """The mechanism under audit, how it is judged, and the runs spent on it so far."""

    candidate: Candidate
    judged: str
    draws: int
    tolerance: float
    rng: np.random.Generator
    budget: Budget = field(default_factory=Budget)
    runs: int = 0

    def run(self, auction: Auction, bids: np.ndarray, draws: int) -> Batch:
        """Arrays of (draws, rows, bidders). All rows share each draw."""
        parts = []
        for seed in draw_seeds(self.rng, draws):
            self.budget.check()
            parts.append(self._run_once(auction, bids, seed))
            self.runs += len(bids)
        return Batch(
            np.array([part.allocation for part in parts]), np.array([part.payment for part in parts])
        )

    def sample(self, auction: Auction, bids: np.ndarray, times: int = 1) -> Batch:
        return self.run(auction, bids, self.draws * times if self.judged == SAMPLED else 1)

    def check_deterministic(self, auction: Auction, bids: np.ndarray, repeats: int) -> None:
        """Raises NeedsSampling if the user's function gives two answers to the same bids."""
        if self.judged == ONCE and not self.candidate.built_in:
            batch = self.run(auction, bids, repeats)
            for answers in (batch.allocation, batch.payment):
                if np.ptp(answers, axis=0).max(initial=0) > _REPEAT_NOISE * np.abs(answers).max(initial=0):
                    raise NeedsSampling

    def margins(
        self, kind: str, place: int, values: np.ndarray, bids: np.ndarray, batch: Batch
    ) -> np.ndarray:
        """What rounding could explain in each row, for each true value: an array of (values, rows).

        It is relative, so that no choice of units can raise or hide an alarm.
        """
        allocation, payment = np.abs(batch.allocation).mean(axis=0), np.abs(batch.payment).mean(axis=0)
        if kind == MONOTONICITY:
            return self.tolerance * np.tile(allocation.max(axis=1), (len(values), 1))
        market = (np.abs(bids) * allocation + payment).sum(axis=1)
        stake = np.outer(np.abs(values), allocation[:, place]) + payment[:, place]
        margins: np.ndarray = self.tolerance * (stake + _MARKET_SHARE * market)
        return margins

    def confirm(self, suspicion: Suspicion) -> Evidence | None:
        """Retest on fresh draws, since those that raised the suspicion are biased in its favour."""
        kind, place, rows = suspicion.kind, suspicion.place, suspicion.rows
        batch = self.sample(suspicion.auction, rows, CONFIRMING)
        allocation, payment = batch.allocation[:, :, place], batch.payment[:, :, place]
        value = suspicion.bids[place]
        scores = -allocation if kind == MONOTONICITY else value * allocation - payment
        amounts = -scores[:, 0] if kind == RATIONALITY else scores[:, 1] - scores[:, 0]
        margin = self.margins(kind, place, np.array([value]), rows, batch).sum()
        error = None
        if self.judged == SAMPLED:
            error = float(amounts.std(ddof=1) / np.sqrt(len(amounts)))
            spread = max(np.abs(scores).max(), np.abs(amounts).max())
            margin += STANDARD_ERRORS * error + _UNSEEN_DRAWS * spread / len(amounts)
        if amounts.mean() <= margin:
            return None
        means = (tuple(part.mean(axis=0).tolist()) for part in (allocation, payment))
        return Evidence(float(amounts.mean()), error, *means)

    def solve(
        self, auction: Auction, mechanism: str | None, objective: str | None, **options: Any
    ) -> Outcome:
        outcome = solve(auction, mechanism, objective, time_limit=self.budget.remaining, **options)
        if outcome.status == Status.LIMIT:
            raise OutOfTime
        return outcome

    def _run_once(self, auction: Auction, bids: np.ndarray, seed: int) -> Batch:
        name, objective = self.candidate.built_in, self.candidate.objective
        if name is None:
            seeds = [seed] * len(bids) if self.judged == SAMPLED else draw_seeds(self.rng, len(bids))
            batch, precision = call_function(self.candidate, auction, bids, seeds, self.budget)
            self.tolerance = max(self.tolerance, _ROUNDINGS * precision)
            return batch
        drawn = seed if self.judged == SAMPLED else None
        can_batch = self.judged != EXPECTED and not has_several_bids(auction)
        pace = 0.0 if self.budget.remaining == np.inf else np.inf  # seconds for one solve
        batch = Batch(np.empty(bids.shape), np.empty(bids.shape))
        for row, profile in enumerate(bids.tolist()):
            # A batch is far faster but cannot be stopped, so it runs only where single solves would fit.
            if can_batch and pace * (len(bids) - row) < self.budget.remaining:
                rest = solve_batch(auction, bids[row:], name, objective, seed=drawn)
                batch.allocation[row:], batch.payment[row:] = rest.allocation, rest.payment
                break
            market, start = auction.with_bids(profile), time.monotonic()
            try:
                outcome = self.solve(market, name, objective, seed=drawn, expected=self.judged == EXPECTED)
            except InputError:
                if self.judged == EXPECTED:
                    raise NeedsSampling from None
                raise
            pace = time.monotonic() - start
            batch.allocation[row] = bid_multipliers(market, outcome)
            batch.payment[row] = [bidder.payment for bidder in outcome.bidders]
        return batch
