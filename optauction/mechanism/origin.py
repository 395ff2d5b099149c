"""The mark that `formulate` leaves on a model, by which `solve` and the tools know its market."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from optauction.mechanism.bidders import Auction
    from optauction.mechanism.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    """What a model was formulated from. It is the model's attribute `origin`, unless that name is taken."""

    auction: "Auction"
    settings: "Settings"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it is frozen, so a model's clones share it


def origin_of(model: object) -> Origin | None:
    marks = getattr(model, "__dict__", {})
    origin = marks.get("_formulated_from", marks.get("origin"))
    return origin if isinstance(origin, Origin) else None
