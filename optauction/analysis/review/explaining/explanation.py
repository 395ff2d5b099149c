"""Why a bidder lost, or what set its price."""

from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

from optauction.mechanism.display import paragraph
from optauction.rationals import fraction_text


@dataclass(frozen=True)
class Cause:
    """One thing that kept a bidder out, or set its price.

    Parameters
    ----------
    kind : str
        "rival", "reserve", "prior_reserve", "flat_stretch", "cap", "rule", "seller_cost" or "coalition"; and
        where no bid could win, also "supply" or "prior_top".
    message : str
        The same in a sentence.
    bidders : tuple of str
        The rivals, the bidders under the cap, or the members of the coalition.
    amount : float or None
        The figure in the sentence, such as the reserve, the cost or the cap's channels.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml", bids=[15, 0])
    >>> cause = oa.explain(auction, "a").causes[0]
    >>> cause.kind, cause.amount
    ('prior_reserve', 10.0)
    """

    kind: str
    message: str
    bidders: tuple[str, ...] = ()
    amount: float | None = None


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """One bidder's result, and the reasons for it. It prints as plain sentences.

    Parameters
    ----------
    id, mechanism, objective : str
        The bidder, and the auction that was run.
    wins : bool or None
        None if time ran out first.
    bid : float
        Its bid; with several, the highest.
    allocation, payment : float or None
        What it gets and pays.
    threshold : float or None
        The bid at which it starts to win, if no other bid changes. None if no bid wins, or if time ran out.
    threshold_exact : Fraction or None
        The same number exactly, where it is rational.
    rivals : tuple of str
        For a loser, whom the lowest winning bid would displace. For a winner, those who set its price.
    causes : tuple of Cause
        Everything that decides the threshold or the price.
    sentences : tuple of str
        The whole explanation in words.
    complete : bool
        False if time ran out first.

    Examples
    --------
    >>> import optauction as oa
    >>> why = oa.explain(oa.load("models/overselling/two-users.toml"), "a")
    >>> why.wins, why.payment, why.complete
    (True, 7.7, True)
    """

    id: str
    mechanism: str
    objective: str
    bid: float
    wins: bool | None = None
    allocation: float | None = None
    payment: float | None = None
    threshold: float | None = None
    threshold_exact: Fraction | None = None
    rivals: tuple[str, ...] = ()
    causes: tuple[Cause, ...] = ()
    sentences: tuple[str, ...] = ()
    complete: bool = True

    def to_dict(self) -> dict[str, Any]:
        """Return the explanation as ``optauction explain --json`` prints it.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.explain(oa.load("models/overselling/two-users.toml"), "a").to_dict()["wins"]
        True
        """
        twin = self.threshold_exact
        return {**asdict(self), "threshold_exact": None if twin is None else fraction_text(twin)}

    def __str__(self) -> str:
        return "\n".join(map(paragraph, self.sentences))
