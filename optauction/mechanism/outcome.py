"""Who gets what, and what each pays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Self

from optauction.errors import InputError, require, shown
from optauction.mechanism.terms import Guarantee, Objective, Status, Term
from optauction.rationals import Number, fraction_text, read_fraction_text

if TYPE_CHECKING:
    import numpy as np

OUTCOME_FORMAT = 1


@dataclass(frozen=True, kw_only=True, slots=True)
class BidderOutcome:
    """What one bidder gets and pays.

    Parameters
    ----------
    id : str
        The bidder's id.
    wins : bool
        Whether it gets anything.
    virtual_value : float or None
        Its weight: the ironed virtual value for revenue, and the bid for welfare.
    allocation : float
        What its bid multiplies.
    payment : float or None
        None if it was not established.
    allocation_exact, payment_exact : Fraction, optional
        The same numbers exactly, where they are rational.
    payment_error : float, optional
        A bound on the error of a payment found by integration.
    channels : mapping, optional
        The channels that it gets in each cell.
    alternative : int, optional
        Which of its alternatives it won, counted from 0.
    bandwidth : float, optional
        The width of its part of the band.
    vcg_payment : float, optional
        Beside a core price: what the truthful mechanism `exact` charges under the welfare objective.
    vcg_payment_exact : Fraction, optional
        The same number exactly.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> outcome = oa.solve(auction)
    >>> first = outcome.bidders[0]
    >>> first.id, first.wins, first.payment_exact
    ('a', True, Fraction(77, 10))
    """

    id: str
    wins: bool
    virtual_value: float | None
    allocation: float
    payment: float | None
    allocation_exact: Fraction | None = None
    payment_exact: Fraction | None = None
    payment_error: float | None = None
    channels: Mapping[str, list[int]] | None = None
    alternative: int | None = None
    bandwidth: float | None = None
    vcg_payment: float | None = None
    vcg_payment_exact: Fraction | None = None


def _unpickle_row(row: BidderOutcome, state: list[Any]) -> None:
    """A pickle of an earlier release lacks the last fields."""
    for slot, value in zip_longest(fields(row), state):
        object.__setattr__(row, slot.name, value)


# Some versions of `dataclass` overwrite this method if it stands in the class.
BidderOutcome.__setstate__ = _unpickle_row  # type: ignore[attr-defined]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The result of an auction. It prints as a table, also in Jupyter.

    Parameters
    ----------
    format : int
        The version of the outcome format.
    kind, mechanism : str
        The kind of auction, and the mechanism that ran.
    objective : {"revenue", "welfare"}
        What the allocation maximises.
    status : {"optimal", "complete", "limit"}
        How the run ended.
    guarantee : {"proved", "solver", "none"}
        What the claim of optimality rests on.
    objective_value : float
        The sum of weight times allocation, less any cost to the seller, such as reserve prices.
    bound : float or None
        The best known upper bound on the objective value.
    revenue : float or None
        The sum of the payments; None unless all were established.
    welfare : float
        The sum of bid times allocation.
    objective_value_exact, revenue_exact, welfare_exact : Fraction, optional
        The same numbers exactly, where they are rational.
    bidders : tuple of BidderOutcome
        In the order of the market's bidders.
    measures : mapping
        Further figures, such as the utilisation of the spectrum.
    draws : mapping, optional
        An online auction's random choices, enough to replay the run.
    steps : sequence, optional
        An online auction's grants and charges at each time.
    coalitions : sequence, optional
        Those that set core prices. In each, the `payers` together pay the `amount` that the `bidders` would
        otherwise outbid.
    notes : tuple of str
        Anything that the reader should know about this result.
    stats : mapping
        The solver, the time taken and counts of work done.
    certificate : mapping, optional
        The proof, if one was asked for.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> outcome = oa.solve(auction)
    >>> outcome.revenue_exact, outcome.status == "optimal"
    (Fraction(93, 10), True)
    """

    format: int = OUTCOME_FORMAT
    kind: str
    mechanism: str
    objective: Objective | str
    status: Status | str
    guarantee: Guarantee | str
    objective_value: float
    bound: float | None
    revenue: float | None
    welfare: float
    objective_value_exact: Fraction | None = None
    revenue_exact: Fraction | None = None
    welfare_exact: Fraction | None = None
    bidders: tuple[BidderOutcome, ...]
    measures: Mapping[str, Any] = field(default_factory=dict)
    draws: Mapping[str, Any] | None = None
    steps: Sequence[Mapping[str, Any]] | None = None
    coalitions: Sequence[Mapping[str, Any]] | None = None
    notes: tuple[str, ...] = ()
    stats: Mapping[str, Any] = field(default_factory=dict, compare=False)
    certificate: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, term in (("objective", Objective), ("status", Status), ("guarantee", Guarantee)):
            object.__setattr__(self, name, term(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Return the outcome format. The certificate is a document of its own, and is left out.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> outcome = oa.solve(auction)
        >>> outcome.to_dict()["revenue_exact"]
        '93/10'
        """
        document = _written(self)
        document.pop("certificate", None)
        return {**document, "bidders": list(map(_written, self.bidders)), "notes": list(self.notes)}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """Open a stored outcome.

        Parameters
        ----------
        document : mapping
            What `to_dict` or ``--json`` gave.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> outcome = oa.solve(auction)
        >>> oa.Outcome.from_dict(outcome.to_dict()) == outcome
        True
        """
        version = document.get("format") if isinstance(document, Mapping) else None
        if version != OUTCOME_FORMAT:
            raise InputError(
                f"the outcome's format is {shown(version)}, and this version reads format {OUTCOME_FORMAT}; "
                "pass what to_dict() or --json gave, or upgrade optauction"
            )
        try:
            bidders = tuple(BidderOutcome(**_read(entry)) for entry in document["bidders"])
            return cls(**{**_read(document), "bidders": bidders, "notes": tuple(document["notes"])})
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"the outcome is damaged ({error}); pass what to_dict() or --json gave"
            ) from None

    def to_dataframe(self) -> Any:
        """Return a pandas DataFrame with a row for each bidder.

        Examples
        --------
        >>> import optauction as oa
        >>> auction = oa.load("models/overselling/two-users.toml")
        >>> outcome = oa.solve(auction)
        >>> float(outcome.to_dataframe().loc["a", "payment"])
        7.7
        """
        pandas = require("pandas", "pandas", "a DataFrame")
        return pandas.DataFrame(self.to_dict()["bidders"] or {"id": []}).set_index("id")

    def __str__(self) -> str:
        from optauction.mechanism.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from optauction.mechanism.display import as_html

        return as_html(self)


@dataclass(frozen=True, eq=False)
class Batch:
    """The outcomes of many bid vectors on one market.

    Parameters
    ----------
    allocation, payment : numpy.ndarray
        Each has the shape (runs, bidders).

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> oa.solve_batch(auction, [[15, 0], [5, 0], [0, 20]]).allocation.shape
    (3, 2)
    """

    allocation: "np.ndarray"
    payment: "np.ndarray"


_BIDDER_KEYS, _OUTCOME_KEYS = (
    [(item.name, item.default is not None) for item in fields(record)] for record in (BidderOutcome, Outcome)
)


def exact_part(number: Number | None) -> Fraction | None:
    return number if type(number) is Fraction else None


def _written(record: Outcome | BidderOutcome) -> dict[str, Any]:
    """Optional fields appear only where they hold something."""
    document = {}
    for name, required in _BIDDER_KEYS if isinstance(record, BidderOutcome) else _OUTCOME_KEYS:
        value = getattr(record, name)
        if isinstance(value, Term):
            document[name] = value.value
        elif required or value is not None:
            document[name] = fraction_text(value) if type(value) is Fraction else value
    return document


def _read(document: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: read_fraction_text(value, key) if key.endswith("_exact") else value
        for key, value in document.items()
    }
