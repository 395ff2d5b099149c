"""The prior: a law together with its ironed virtual value."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from optauction.errors import InputError, shown
from optauction.priors.families.table import build
from optauction.priors.ironing.pieces import Piece
from optauction.priors.ironing.schedule import Schedule
from optauction.priors.law import Law, Unspecified
from optauction.priors.parsing.syntax import parse
from optauction.priors.precision import LEAST_BITS, Rounded, bits_for, has_lost_digits, restored
from optauction.priors.regularity import Regularity, judge
from optauction.rationals import Number, to_fraction

if TYPE_CHECKING:
    from optauction.priors.symbolic import Symbolic

_MANY_KNOTS = 100  # with more, ironing takes long enough to matter to a time limit
_MOST_CACHED = 4096


class Prior:
    """What the seller believes about one bidder's value. Make one with `optauction.prior`.

    A prior is immutable, and two are equal if their `spec` is.

    Parameters
    ----------
    law : Law
        The distribution. `optauction.prior` builds it.
    symbols : mapping, optional
        The user's own sympy symbols by name, in which formulas are then given.

    Examples
    --------
    >>> import optauction as oa
    >>> p = oa.prior("uniform(0, 20)")
    >>> p.virtual_value(15), p.reserve, p.is_regular
    (10.0, 10.0, True)
    """

    _law: Law
    _symbols: Mapping[str, Any]

    def __init__(self, law: Law, symbols: Mapping[str, Any] | None = None) -> None:
        if isinstance(law, Unspecified) and not hasattr(law, "kind"):  # from a pickle of an earlier release
            law = build(law.call)
        self.__dict__.update(_law=law, _symbols=symbols or {})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a prior cannot be changed; make another with optauction.prior")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.spec == other.spec

    def __hash__(self) -> int:
        return hash(self.spec)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._law.portable and not self._symbols:
            return from_text, (self.spec,)
        return Prior, (self._law, self._symbols)

    def __str__(self) -> str:
        return self.spec

    def __repr__(self) -> str:
        return f"prior({shown(self.spec, 200)})"

    def _repr_latex_(self) -> str:
        from optauction.priors.symbolic.derivation import Derivation

        return f"$${Derivation(self.symbolic, solve=False).latex()}$$"

    @property
    def spec(self) -> str:
        """The text that `optauction.prior` reads back."""
        return self._law.spec

    @property
    def family(self) -> str:
        """The name with which `spec` begins."""
        return self._law.family

    @cached_property
    def parameters(self) -> tuple[Any, ...]:
        """The parameters, in the order of `spec`. A mixture has its weights, and its components as priors."""
        if self.family == "mixture":
            weights, laws = self._law.parameters
            return weights, tuple(map(Prior, laws))
        return self._law.parameters

    @property
    def has_symbols(self) -> bool:
        """Whether some parameter is a symbol, so that there are formulas but no numbers."""
        return isinstance(self._law, Unspecified)

    @cached_property
    def low(self) -> Number:
        """The bottom of the support."""
        return self.law.low

    @cached_property
    def high(self) -> Number:
        """The top of the support."""
        return self.law.high

    @property
    def atoms(self) -> tuple[tuple[Fraction, Fraction], ...]:
        """Each value that has a probability of its own, with that probability."""
        return self.law.atoms

    @property
    def knots(self) -> tuple[Number, ...]:
        """The atoms and the finite ends of each component. Between two knots the density is smooth."""
        return self.law.knots

    @cached_property
    def mean(self) -> Number:
        """The expected value."""
        return self.law.mean

    def sf(self, x: Any) -> np.ndarray:
        """The survival function, P(V > x).

        Parameters
        ----------
        x : array_like
            Values.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").sf([0, 10]).tolist()
        [1.0, 0.5]
        """
        return np.exp(self.law.log_sf(_array(x)))

    def cdf(self, x: Any) -> np.ndarray:
        """The distribution function, P(V <= x).

        Parameters
        ----------
        x : array_like
            Values.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").cdf([0, 10]).tolist()
        [0.0, 0.5]
        """
        return 0.0 - np.expm1(self.law.log_sf(_array(x)))  # unlike 1 - sf, this keeps a small probability

    def pdf(self, x: Any) -> np.ndarray:
        """The density of the continuous part.

        Parameters
        ----------
        x : array_like
            Values.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 2)").pdf([1, 3]).tolist()
        [0.5, 0.0]
        """
        with np.errstate(over="ignore"):
            return np.exp(self.law.log_pdf(_array(x)))

    def quantile(self, p: Any) -> np.ndarray:
        """The least value v with P(V <= v) >= p.

        Parameters
        ----------
        p : array_like
            Probabilities, from 0 to 1.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").quantile([0.25, 1]).tolist()
        [5.0, 20.0]
        """
        p = _array(p)
        if not ((p >= 0) & (p <= 1)).all():
            raise InputError(f"the probability {shown(p.tolist())} is not from 0 to 1; correct it")
        return self.law.quantile(p)

    def sample(self, rng: np.random.Generator, size: Any) -> np.ndarray:
        """Random values. A point such as 1/3 comes as the least float that counts as that point when bid.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        size : int or tuple of int
            The shape of the result.

        Examples
        --------
        >>> import numpy as np, optauction as oa
        >>> oa.prior("constant(7)").sample(np.random.default_rng(0), 2).tolist()
        [7.0, 7.0]
        """
        return self.law.sample(rng, size)

    def ppf(self, q: Any) -> np.ndarray:
        """`quantile`, under scipy's name.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.

        Examples
        --------
        >>> import optauction as oa
        >>> float(oa.prior("uniform(0, 20)").ppf(0.25))
        5.0
        """
        return self.quantile(q)[()]

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """`sample`, under scipy's name and with its arguments.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            A seed, or the source of randomness. By default each call draws afresh.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").rvs(size=(2, 3), random_state=0).shape
        (2, 3)
        """
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**32, size=4, dtype=np.uint32)
        try:
            rng = np.random.default_rng(random_state)
            shape = np.broadcast_shapes(() if size is None else size)
        except (TypeError, ValueError):
            raise InputError(
                f"size is {shown(size)} and random_state is {shown(random_state)}; "
                "use whole numbers of 0 or more, such as rvs(size=100, random_state=1)"
            ) from None
        return self.sample(rng, math.prod(shape)).reshape(shape)[()]

    def subs(self, *changes: Any, **named: Any) -> "Prior":
        """The prior with numbers, or other formulas, in place of some of its symbols.

        Parameters
        ----------
        *changes
            As for sympy's ``subs``: a mapping, a list of pairs, or one symbol and its value. A symbol may
            be given by its name. All are replaced at once.
        **named
            Values by the name of the symbol.

        Raises
        ------
        InputError
            If the prior has no such symbol, or a value goes against the symbol's assumptions.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(a, b)").subs({"a": 0}).subs(b=20)
        prior('uniform(0, 20)')
        """
        from optauction.priors.symbolic.substitution import substituted

        tree, symbols = substituted(self._law, self._symbols, changes, named)
        if tree is None:
            return self
        law = build(tree)
        return (Prior(law, symbols) if isinstance(law, Unspecified) else _shared(Prior(law))).priced

    def virtual_value(self, value: Any) -> Any:
        """v - (1 - F(v)) / f(v), before ironing: a float for a number, an array for an array.

        It is minus infinity below the support and in a gap. Above the support it is that of the top.

        Parameters
        ----------
        value : number or array_like
            A decimal means that decimal exactly, and a text such as "1/3" is allowed.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("exponential(0.5)").virtual_value(5)
        3.0
        """
        law = self.law

        def of_array(values: np.ndarray) -> np.ndarray:
            found = np.where(values < law.bid_span[0], -np.inf, law.virtual(values.clip(*law.bid_span)))
            return restored(found, values, has_lost_digits(found, values), of_number)

        def of_number(number: Fraction) -> Number:
            if number < law.low or number >= law.high:
                return -math.inf if number < law.low else law.high
            return law.virtual_at(number, bits_for(number.numerator.bit_length()))

        return _apply(of_number, of_array, value)

    def ironed_value(self, value: Any) -> Any:
        """The ironed virtual value, which is a bid's weight in the revenue-optimal auction.

        Parameters
        ----------
        value : number or array_like
            Bids. A number gives a float, and an array gives an array.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("discrete([1, 2, 3, 4], [0.1, 0.6, 0.1, 0.2])").ironed_value([2, 3, 4]).round(3).tolist()
        [1.429, 1.429, 4.0]
        """
        return _apply(self.schedule.weight, self.schedule.accurate_weight_array, value)

    @cached_property
    def reserve(self) -> float:
        """The optimal price for a lone bidder: the highest one, if several earn the same."""
        return float(self.schedule.reserve)

    @cached_property
    def regularity(self) -> Regularity:
        """Whether the virtual value never falls, whether that was proved, and why."""
        if self.has_symbols and self.symbolic.regularity is not None:
            return self.symbolic.regularity
        return judge(self.schedule)

    @property
    def is_regular(self) -> bool:
        """Whether the virtual value never falls."""
        return self.regularity.regular

    @cached_property
    def symbolic(self) -> "Symbolic":
        """The derivation as sympy expressions."""
        from optauction.priors.symbolic import Symbolic

        return Symbolic(Schedule(self._law) if self.has_symbols else self.schedule, self._symbols)

    # What follows serves the auctions.

    @property
    def symbols(self) -> dict[str, Any]:
        """The sympy symbol for each name in `spec` that stands for a parameter."""
        from optauction.priors.symbolic.substitution import symbols_of

        return symbols_of(self._law, self._symbols)

    @cached_property
    def law(self) -> Law:
        """The law behind every numeric answer. A prior with symbols has none."""
        if isinstance(self._law, Unspecified):
            raise InputError(
                f"{shown(self.spec)} has symbols ({', '.join(sorted(self._law.symbols))}) where numbers are "
                "needed; give each a value with `.subs`, or see its formulas with "
                "`optauction derive` or `.symbolic`"
            )
        return self._law

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.law)

    @cached_property
    def priced(self) -> "Prior":
        """This prior, once it is known to have a finite optimal price."""
        self._law.check_tail()
        if not self.has_symbols and (not self.is_ironing_proved or len(self.knots) > _MANY_KNOTS):
            _ = self.reserve  # ironing may fail or take long, so it is not left until an auction runs
        return self

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.schedule.pieces

    @property
    def ironed_pieces(self) -> tuple[int, ...]:
        return self.schedule.ironed_pieces

    @cached_property
    def is_ironing_proved(self) -> bool:
        """False where a numerical scan chose the flat stretches: even a rational weight then rests on it."""
        return self.schedule.is_proved

    def weight(self, bid: Fraction, bits: int | None = None) -> Number:
        """The ironed virtual value of one bid: a Fraction if it is exact, and otherwise a float.

        Parameters
        ----------
        bid : Fraction
            The bid.
        bits : int, optional
            How finely an irrational weight is enclosed; by default, enough for the bid's own length.

        Examples
        --------
        >>> from fractions import Fraction
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").weight(Fraction(31, 3))
        Fraction(2, 3)
        """
        return self.schedule.weight(bid, bits)

    def threshold(self, weight: Fraction, strict: bool) -> Number:
        """The infimum of the bids whose weight reaches this one, or `high` if there are none.

        Parameters
        ----------
        weight : Fraction
            The weight to reach.
        strict : bool
            Whether the weight must be passed, and not only reached. It matters on a flat stretch.

        Examples
        --------
        >>> from fractions import Fraction
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").threshold(Fraction(2, 3), strict=False)
        Fraction(31, 3)
        """
        if isinstance(weight, Rounded):  # as `weight` gives it, so it may stand for the level of a flat piece
            if flat := self.schedule.flat_near(weight.digits, weight.error, LEAST_BITS):
                return flat.high if strict else flat.low
            weight = weight.digits
        elif isinstance(weight, float) and math.isinf(weight):
            return self.high if weight > 0 else self.low
        return self.schedule.threshold(_exact(weight, "the weight"), strict)

    def enclose_weight(self, bid: Fraction) -> tuple[Fraction, Fraction] | None:
        """Rigorous bounds on max(weight, 0), or None where they are out of reach.

        Parameters
        ----------
        bid : Fraction
            The bid.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").enclose_weight(15)
        (Fraction(10, 1), Fraction(10, 1))
        """
        from optauction.proofs.priors.enclosures import enclose_weight

        return enclose_weight(self.law.spec, _exact(bid, "the bid"))

    def enclose_threshold(self, weight: Fraction, strict: bool) -> tuple[Fraction, Fraction] | None:
        """Rigorous bounds on the threshold of a weight of zero or more, or None where they are out of reach.

        Parameters
        ----------
        weight, strict
            As for `threshold`.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").enclose_threshold(10, False)
        (Fraction(15, 1), Fraction(15, 1))
        """
        from optauction.proofs.priors.enclosures import enclose_threshold

        return enclose_threshold(self.law.spec, _exact(weight, "the weight"), strict)

    def weight_array(self, bids: Any) -> np.ndarray:
        """As `weight`, in floating point. Unlike `ironed_value`, it lets a weight near zero lose digits.

        Parameters
        ----------
        bids : array_like
            The bids.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").weight_array([5, 15]).tolist()
        [-10.0, 10.0]
        """
        return self.schedule.weight_array(_array(bids))

    def threshold_array(self, weights: Any, strict: bool = False) -> np.ndarray:
        """As `threshold`, in floating point.

        Parameters
        ----------
        weights : array_like
            The weights to reach.
        strict : bool
            Whether the weight must be passed, and not only reached. It matters on a flat stretch.

        Examples
        --------
        >>> import optauction as oa
        >>> oa.prior("uniform(0, 20)").threshold_array([0, 10]).tolist()
        [10.0, 15.0]
        """
        return self.schedule.threshold_array(_array(weights), strict)


@lru_cache(maxsize=_MOST_CACHED)
def from_text(text: str) -> Prior:
    return _shared(Prior(build(parse(text))))


@lru_cache(maxsize=_MOST_CACHED)
def _shared(equal: Prior) -> Prior:
    """The first of all equal priors, so that each is derived once however it is spelt."""
    return equal


def _exact(number: object, what: str) -> Fraction:
    """A computed fraction may be longer than any that a user is allowed to write."""
    return number if isinstance(number, Fraction) else to_fraction(number, what)


def _array(values: Any) -> np.ndarray:
    try:
        return np.asarray(np.asarray(values, dtype=float) + 0.0)  # adding 0.0 turns -0.0 into 0.0
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{shown(values)} is not a number or an array of numbers; pass one") from None


def _apply(
    of_number: Callable[[Fraction], Number], of_array: Callable[[np.ndarray], np.ndarray], value: Any
) -> Any:
    if isinstance(value, list | tuple | range) or (hasattr(value, "__array__") and not np.isscalar(value)):
        return of_array(_array(value))
    return float(of_number(to_fraction(value, "the value")))
