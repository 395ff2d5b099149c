"""How a check fails, and how it reads what it does not trust."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from optauction.budget import Budget
from optauction.errors import InputError, shown

Interval = tuple[Fraction, Fraction]


class Refuted(Exception):
    """A claim of the certificate does not hold. The message names the claim."""


class Misrounded(Refuted):
    """A claim holds for the stand-in weights, but not for the true ones."""


class Unproved(Exception):
    """A claim may hold, but the certificate has no proof of it. The message says why."""


class StepAllowance:
    """A ration of steps for work that the certificate's length does not bound. It also keeps the time."""

    def __init__(self, steps: int, task: str, budget: Budget) -> None:
        self._left, self._task, self._budget = steps, task, budget

    def grant(self, steps: int) -> None:
        self._left += steps

    def spend(self, steps: int = 1) -> None:
        self._budget.check()
        self._left -= steps
        if self._left < 0:
            raise Unproved(f"{self._task} takes more steps than the checker allows")


@contextmanager
def about(claim: str) -> Iterator[None]:
    """Says which claim a refutation is of."""
    try:
        yield
    except Refuted as failure:
        raise type(failure)(f"{claim}: {failure}") from None


def malformed(problem: str) -> InputError:
    return InputError(f"{problem}; write the certificate again with --prove")


def expect(value: Any, kind: type, what: str) -> Any:
    """Refuse a value of another type. An enum counts as its string, but a bool is no int."""
    if type(value) is not kind and not (kind is str and isinstance(value, str)):
        raise malformed(f"{what} is {shown(value)}, not {kind.__name__}")
    return value


def expect_keys(value: Any, known: Collection[str], what: str) -> dict[str, Any]:
    """A table with no key that the checker would overlook."""
    for key in expect(value, dict, what):
        if key not in known:
            raise malformed(f"{what} has the key {shown(key)}, which the checker does not check here")
    return value


def expect_indices(value: Any, size: int, what: str) -> list[int]:
    """A list of distinct whole numbers under `size`."""
    if indices := expect(value, list, what):
        whole = set(map(type, indices)) == {int}
        if not whole or min(indices) < 0 or max(indices) >= size or len(set(indices)) < len(indices):
            raise malformed(f"{what} should list distinct numbers under {size}")
    return indices


def name_some(ids: list[str]) -> str:
    return ", ".join(map(shown, ids[:5])) + (f" and {len(ids) - 5:,} more" if len(ids) > 5 else "")
