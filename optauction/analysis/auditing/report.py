"""What an audit found, and what it searched."""

import html
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from optauction.errors import InputError, shown
from optauction.mechanism.bidders import Auction
from optauction.mechanism.display import html_table, printable

# The kinds of violation.
MISREPORT = "misreport"
MONOTONICITY = "monotonicity"
RATIONALITY = "individual rationality"
FEASIBILITY = "feasibility"

AUDIT_FORMAT = 1
_LISTED = 12  # bidders in one line of text
_USUAL_DIGITS, _FLOAT_DIGITS = 6, 17
_ROUNDING_SHARE = 1e-2  # of the stakes: a violation below this may come from a bisection or a rounded price


@dataclass(frozen=True, kw_only=True)
class Violation:
    """A small example of a flaw in a mechanism.

    Parameters
    ----------
    kind : str
        "misreport", "individual rationality", "monotonicity" or "feasibility".
    bidder : str or None
        The id of the bidder concerned; None for feasibility.
    value, bid : float or None
        Its true value, and the bid to which it changes, if any.
    amount : float
        The gain, the loss, the fall in allocation, or the share that cannot be supplied.
    standard_error : float or None
        That of the amount, if the mechanism was sampled.
    allocation, payment : tuple of float
        The bidder's, at its value and then at `bid`. For feasibility, those of all bidders.
    auction : Auction
        The example's market, whose bids are the true values.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.generate("packing", bidders=1).with_bids([10])
    >>> report = oa.audit(auction, lambda bids: (bids >= 4, bids * (bids >= 4)))  # pays its bid
    >>> report.violations[0].kind, report.violations[0].bid
    ('misreport', 4.0)
    """

    kind: str
    bidder: str | None
    value: float | None
    bid: float | None
    amount: float
    standard_error: float | None
    allocation: tuple[float, ...]
    payment: tuple[float, ...]
    auction: Auction = field(repr=False)
    _replay: Callable[[], float] = field(repr=False, compare=False)

    def replay(self) -> float:
        """Run the mechanism on this example again, and return the amount; 0 if it is gone.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.generate("packing", bidders=1).with_bids([10])
        >>> report = oa.audit(auction, lambda bids: (bids >= 4, bids * (bids >= 4)))  # pays its bid
        >>> report.violations[0].replay()
        6.0
        """
        return self._replay()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON data, with the market under "instance".

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.generate("packing", bidders=1).with_bids([10])
        >>> report = oa.audit(auction, lambda bids: (bids >= 4, bids * (bids >= 4)))  # pays its bid
        >>> oa.from_dict(report.violations[0].to_dict()["instance"]) == auction
        True
        """
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        lists = {"allocation": list(self.allocation), "payment": list(self.payment)}
        try:
            instance = self.auction.to_dict()
        except InputError:  # an edited bandwidth model has none
            instance = None
        return {**plain, **lists, "instance": instance}

    def __str__(self) -> str:
        digits = max(10, self._digits)
        bids = [f"{shown(bidder.id)}: {float(bidder.bid):.{digits}g}" for bidder in self.auction.bidders]
        text = f"{self.kind}: {self._description()}. Values: {_listed(bids)}."
        if self._share < _ROUNDING_SHARE and self.standard_error is None:
            text += (
                f" That is {self._share:.1g} of the sums at stake; if it is only the mechanism's rounding, "
                "raise `tolerance`."
            )
        return text

    @property
    def _share(self) -> float:
        """The amount, relative to the numbers whose difference it is."""
        if self.kind == FEASIBILITY:
            return self.amount
        sums = list(self.allocation)
        if self.kind != MONOTONICITY:
            sums = [*((self.value or 0) * x for x in self.allocation), *self.payment]
        return self.amount / max([self.amount, *map(abs, sums)]) if self.amount else 1.0

    @property
    def _digits(self) -> int:
        """Enough for the first two digits of the amount to show in those numbers."""
        needed = 3 - math.floor(math.log10(self._share)) if self._share > 0 else 0
        return min(max(needed, _USUAL_DIGITS), _FLOAT_DIGITS)

    def _description(self) -> str:
        digits, bid_digits = self._digits, max(10, self._digits)
        if self.bid is not None and f"{self.bid:.{bid_digits}g}" == f"{self.value:.{bid_digits}g}":
            bid_digits = _FLOAT_DIGITS
        if self.kind == FEASIBILITY:
            shares = _listed([f"{share:.{digits}g}" for share in self.allocation])
            fault = "is negative" if min(self.allocation) < 0 else "is more than the market can supply"
            return f"the allocation ({shares}) {fault}"
        amount = f"{self.amount:.6g}"
        if self.standard_error is not None:
            amount += f" (standard error {self.standard_error:.2g})"
        who = f"{shown(self.bidder)}, whose value is {self.value:.{bid_digits}g},"
        deals = [
            f"{x:.{digits}g} for {p:.{digits}g}" for x, p in zip(self.allocation, self.payment, strict=True)
        ]
        if self.kind == RATIONALITY:
            return f"{who} loses {amount} by bidding it: it gets {deals[0]}"
        if self.kind == MONOTONICITY:
            return f"{who} gets {amount} less by raising its bid to {self.bid:.{bid_digits}g}"
        return (
            f"{who} gains {amount} by bidding {self.bid:.{bid_digits}g}: it gets {deals[1]}, not {deals[0]}"
        )


@dataclass(frozen=True, kw_only=True)
class Performance:
    """How a mechanism did over some profiles of bids.

    Parameters
    ----------
    profiles : int
        How many profiles.
    regret : float
        The mean, over the profiles, of the largest gain found for a misreport.
    revenue_ratio, welfare_ratio : float or None
        Totals relative to the optimum's; None where that is 0 or was not reached.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.audit(auction, samples=2, bidders=["a"]).drawn.regret
    0.0
    """

    profiles: int
    regret: float
    revenue_ratio: float | None
    welfare_ratio: float | None

    @property
    def _cells(self) -> list[str]:
        ratios = self.revenue_ratio, self.welfare_ratio
        return [f"{self.regret:.6g}", *("undefined" if ratio is None else f"{ratio:.4f}" for ratio in ratios)]

    def __str__(self) -> str:
        return "regret {}, revenue ratio {}, welfare ratio {}".format(*self._cells)


@dataclass(frozen=True, kw_only=True)
class AuditReport:
    """What an audit found, and what it searched.

    Parameters
    ----------
    mechanism, objective : str
        The mechanism's name, and the objective of the optimum that it was compared with.
    complete : bool
        Whether the search finished within the time limit.
    violations : tuple of Violation
        Up to three of each kind; those at the given bids come first.
    regrets : mapping
        For each bidder searched, the largest gain found at the given bids.
    revenue_ratio, welfare_ratio : float or None
        Relative to the optimum, at the given bids.
    drawn : Performance or None
        The same figures over the drawn profiles.
    searched : tuple of str
        What was tried, in sentences.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.generate("packing", bidders=1).with_bids([10])
    >>> report = oa.audit(auction, lambda bids: (bids >= 4, bids * (bids >= 4)))  # pays its bid
    >>> report.truthful, round(report.regret, 3)
    (False, 6.0)
    """

    mechanism: str
    objective: str
    complete: bool
    violations: tuple[Violation, ...]
    regrets: Mapping[str, float]
    revenue_ratio: float | None
    welfare_ratio: float | None
    drawn: Performance | None
    searched: tuple[str, ...]

    @property
    def truthful(self) -> bool | None:
        """False if a profitable misreport was found, None if the search was cut short without one.

        True means that a finished search found none, which is not a proof that there is none.
        """
        if any(violation.kind == MISREPORT for violation in self.violations):
            return False
        return True if self.complete else None

    @property
    def regret(self) -> float:
        """The largest gain found for any bidder at the given bids."""
        return max(self.regrets.values(), default=0.0)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as JSON data.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> print(oa.audit(auction, time_limit=0).to_dict()["truthful"])
        None
        """
        return {
            "format": AUDIT_FORMAT,
            "truthful": self.truthful,
            "regret": self.regret,
            **{item.name: getattr(self, item.name) for item in fields(self)},
            "violations": [violation.to_dict() for violation in self.violations],
            "drawn": self.drawn and asdict(self.drawn),
            "searched": list(self.searched),
        }

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(printable(self._verdict))}</strong></p>"]
        if self.violations:
            flaws = [
                [each.kind, each.bidder or "", f"{each.amount:.6g}", str(each).partition(": ")[2]]
                for each in self.violations
            ]
            parts.append(html_table(["violation", "bidder", "amount", "example"], flaws))
        figures = [["as given", *self._given._cells]] if self.regrets or self.complete else []
        if self.drawn:
            figures.append([f"{self.drawn.profiles:,} drawn profiles", *self.drawn._cells])
        if figures:
            parts.append(html_table(["bids", "regret", "revenue ratio", "welfare ratio"], figures))
        searched = "".join(f"<li>{html.escape(line)}</li>" for line in self.searched)
        return "\n".join([*parts, f"<p>Searched:</p><ul>{searched}</ul>"])

    @property
    def _verdict(self) -> str:
        kinds = ", ".join(dict.fromkeys(violation.kind for violation in self.violations))
        verdict = f"violations found ({kinds})" if kinds else "no violation found"
        if not self.complete:
            verdict = (
                f"{verdict} before the time limit" if kinds else "undecided, as the time limit came first"
            )
        return f"Audit of {self.mechanism}: {verdict}."

    @property
    def _given(self) -> Performance:
        return Performance(
            profiles=1, regret=self.regret, revenue_ratio=self.revenue_ratio, welfare_ratio=self.welfare_ratio
        )

    def __str__(self) -> str:
        lines = [self._verdict]
        lines += [f"  {number}. {violation}" for number, violation in enumerate(self.violations, 1)]
        if self.regrets or self.complete:
            lines.append(f"At the given bids: {self._given}.")
        if self.drawn:
            lines.append(f"Over {self.drawn.profiles:,} drawn profiles: mean {self.drawn}.")
        return "\n".join([*lines, "Searched:", *(f"  - {line}" for line in self.searched)])


def _listed(texts: list[str]) -> str:
    more = f" and {len(texts) - _LISTED:,} more" if len(texts) > _LISTED else ""
    return ", ".join(texts[:_LISTED]) + more
