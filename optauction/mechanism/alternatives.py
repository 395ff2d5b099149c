"""A bidder's exclusive ways to win."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from optauction.errors import InputError, shown
from optauction.mechanism.bidders import assign, read_table, to_name
from optauction.rationals import to_count, to_fraction


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """One of a bidder's exclusive requests.

    Parameters
    ----------
    demand : mapping of str to int
        The number of channels wanted in each cell.
    bid : number, optional
        The bid for this alternative. By default it is the bidder's.

    Examples
    --------
    >>> import optauction as oa
    >>> either = [oa.Alternative(demand={"north": 2}, bid=5), oa.Alternative(demand={"south": 1}, bid=3)]
    >>> bidder = oa.InterferenceBidder(id="a", alternatives=either)
    >>> oa.solve(oa.InterferenceAuction(bidders=[bidder], channels=1)).bidders[0].alternative
    1
    """

    demand: Mapping[str, int]
    bid: Fraction | None = None

    def __post_init__(self) -> None:
        assign(self, demand=read_demand(self.demand))
        if self.bid is not None:
            assign(self, bid=to_fraction(self.bid, "bid"))


def read_demand(value: object) -> dict[str, int]:
    table = read_table(value, "demand", '{"north": 2}')
    demand = {
        to_name(cell, "a cell in demand"): (
            count if type(count) is int and count > 0 else to_count(count, f"demand in cell {shown(cell)}")
        )
        for cell, count in table.items()
    }
    if len(demand) < len(table):
        raise InputError("demand names one cell twice, as a number and as text; keep one")
    if not any(demand.values()):
        raise InputError('demand asks for nothing; ask for a channel in some cell, as in {"north": 1}')
    return {cell: count for cell, count in demand.items() if count}
