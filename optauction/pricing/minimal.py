"""Narrows a failure down to its cause."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def minimal(items: Sequence[Item], fails: Callable[[list[Item]], bool]) -> list[Item]:
    """Of items that fail together, a minimal set that still does (Junker's QuickXplain)."""

    def needed(kept: list[Item], rest: list[Item], has_grown: bool) -> list[Item]:
        if has_grown and fails(kept):
            return []
        if len(rest) <= 1:
            return rest
        first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        late = needed(kept + first, second, True)
        return needed(kept + late, first, bool(late)) + late

    return needed([], list(items), False)
