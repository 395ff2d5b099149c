"""What every reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass
class RawInstance:
    """What a reader found: an instance that options may still change, and each bidder's place in the file."""

    document: dict[str, Any]
    places: Sequence[str] = ()
