"""What `derive` returns."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr

from optauction.analysis.derivation import layout
from optauction.analysis.derivation.expectations import Averages
from optauction.analysis.derivation.formulas import Formulas
from optauction.analysis.derivation.integrals import evaluated
from optauction.analysis.derivation.names import written
from optauction.errors import require, unknown
from optauction.priors.deadline import SYMBOLIC_SECONDS, Overdue, within

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1


class DerivedAuction:
    """An auction as sympy formulas. Make one with `optauction.derive`.

    The averages over the priors are worked out when first read. One that cannot be had is None, and `notes`
    then says why.

    Parameters
    ----------
    formulas : Formulas
        What `optauction.derive` found.
    seconds : float
        The time limit for each average.

    Attributes
    ----------
    bid : dict of str to sympy.Symbol
        The symbol for each bidder's bid, by id. In its name, _ stands for any sign or space of the id.
    weight, allocation, payment : dict of str to sympy.Expr
        Formulas in the bids, which hold for every real bid. A bid that cannot win has the weight 0.
    weight_symbol : dict of str to sympy.Symbol
        The symbol that stands for each weight in `region`, and in what is displayed.
    conditions : tuple of sympy relations
        What the results assume of the market's own symbols.

    Examples
    --------
    >>> import optauction as oa
    >>> derived = oa.derive(oa.load("models/overselling/two-users.toml"))
    >>> derived.payment["a"].subs({derived.bid["a"]: 15, derived.bid["b"]: 30})
    77/10
    """

    def __init__(self, formulas: Formulas, seconds: float) -> None:
        self._formulas, self._seconds = formulas, seconds
        self._notes = list(formulas.notes)
        self.kind, self.mechanism = formulas.market.auction.kind, formulas.mechanism
        self.objective = formulas.objective
        self.bid = self._by_id(formulas.bids)
        self.weight_symbol = self._by_id(formulas.weight_symbols)
        self.weight = self._by_id(formulas.weights)
        self.allocation = self._by_id(formulas.allocations)
        self.payment = self._by_id(formulas.payments)
        self.conditions = tuple(dict.fromkeys(formulas.facts.conditions))

    def __reduce__(self) -> tuple[Any, ...]:
        return DerivedAuction, (self._formulas, self._seconds)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the results that have been read so far."""
        return tuple(self._notes)

    @cached_property
    def interim_allocation(self) -> dict[str, Expr] | None:
        """Each bidder's expected allocation, as a formula in its own bid, when the others bid truthfully."""
        return self._interim("interim allocation", Averages.allocation)

    @cached_property
    def interim_payment(self) -> dict[str, Expr] | None:
        """Each bidder's expected payment, as a formula in its own bid, when the others bid truthfully."""
        return self._interim("interim payment", Averages.payment)

    @cached_property
    def expected_revenue(self) -> Expr | None:
        """The expected sum of the payments. A part with no closed form stays an unevaluated integral."""
        revenue = self._average("expected revenue", Averages.revenue)
        if revenue is not None and revenue.has(sympy.Integral):
            revenue = evaluated(revenue, min(self._seconds, SYMBOLIC_SECONDS))
            if revenue.has(sympy.Integral):
                self._notes.append(
                    "The expected revenue holds an integral for which no closed form was found."
                )
        return revenue

    def region(self, *winners: str) -> Any:
        """The condition on the weights, as `weight_symbol`, under which exactly these bidders win.

        Parameters
        ----------
        *winners : str
            Ids of bidders.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.derive(oa.load("models/overselling/two-users.toml")).region()
        (w_a <= 0) & (w_b <= 0)
        """
        formulas = self._formulas
        for name in map(str, winners):
            if name not in formulas.ids:
                raise unknown("bidder", name, formulas.ids)
        wanted = {formulas.ids.index(str(name)) for name in winners}
        places = [place for place, one in enumerate(formulas.rule.allocations) if one.winners == wanted]
        return sympy.Or(*(formulas.rule.region(place, formulas.weight_symbols) for place in places))

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw who gets what at each pair of bids, in a market of two bidders with no symbols.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.derive(oa.load("models/overselling/two-users.toml")).plot().axes[0].get_xlabel()
        'bid of a'
        """
        require("matplotlib", "plot", "plotting")
        from optauction.analysis.derivation.regions import draw_regions

        return draw_regions(self._formulas, ax)

    def to_dict(self) -> dict[str, Any]:
        """Every formula as text, with None for those that could not be had.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.derive(oa.load("models/overselling/two-users.toml")).to_dict()["bidders"][0]["bid"]
        'v_a'
        """
        keys = ("bid", "weight", "allocation", "payment", "interim_allocation", "interim_payment")
        columns = {key: getattr(self, key) for key in keys}
        return {
            "format": FORMAT,
            "kind": self.kind,
            "mechanism": self.mechanism,
            "objective": str(self.objective),
            "conditions": list(map(written, self.conditions)),
            "bidders": [
                {"id": name, **{key: column and written(column[name]) for key, column in columns.items()}}
                for name in self.bid
            ],
            "expected_revenue": None if self.expected_revenue is None else written(self.expected_revenue),
            "notes": list(self.notes),
        }

    def to_latex(self) -> str:
        """The formulas as an ``aligned`` block.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.derive(oa.load("models/overselling/two-users.toml")).to_latex().endswith("end{aligned}")
        True
        """
        return layout.as_latex(self._rows(), self._formulas)

    def __str__(self) -> str:
        return layout.as_text(self._rows())

    def __repr__(self) -> str:
        return f"<derived {self.kind} auction for {self.objective}: {', '.join(self.bid)}>"

    def _repr_latex_(self) -> str:
        return f"$${layout.as_latex(self._rows(), self._formulas, layout.MOST_SHOWN)}$$"

    def _rows(self) -> list[layout.Row]:
        averages = self.interim_allocation, self.interim_payment, self.expected_revenue
        return layout.rows(self._formulas, self.conditions, *averages, self.notes)

    def _by_id(self, values: list[Expr]) -> dict[str, Expr]:
        return dict(zip(self._formulas.ids, values, strict=True))

    def _interim(self, name: str, average: Callable[..., Expr]) -> dict[str, Expr] | None:
        own = list(enumerate(zip(self._formulas.pieces, self._formulas.bids, strict=True)))
        return self._average(name, lambda averages: self._by_id([average(averages, i, *x) for i, x in own]))

    def _average(self, name: str, work: Callable[[Averages], Any]) -> Any:
        if (averages := self._formulas.averages) is None:
            return None
        try:
            return within(self._seconds, lambda: work(averages))
        except Overdue:
            self._notes.append(
                f"The {name} was not derived within the time limit of {self._seconds:g} seconds; raise the "
                "limit, or estimate it with simulate."
            )
            return None
