"""Continuous scipy distributions, which are known only through their floating-point methods."""

import hashlib
import io
import math
import pickle
import re
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from optauction import limits
from optauction.errors import InputError, shown, unknown
from optauction.priors.deadline import SYMBOLIC_SECONDS, Overdue, within
from optauction.priors.families.tails import TailFromDensity, patched, tail_rent
from optauction.priors.law import Law, Parameter, check_positive, heavy_tail, out_of_reach
from optauction.priors.precision import FLOAT_ERROR
from optauction.rationals import Number, to_fraction

# Compiled loops over a larger shape cannot be stopped. An end of the support may be larger.
_LARGEST_SHAPE = 10_000
_EXACT_END_DIGITS = 12  # an end of the support with more digits is a rounded irrational number
_MASS_ERROR = 1e-4  # between the density's integral and the distribution function; quadrature is no better
_NEAR_TOP = 1e-9  # relative: this close to the top, the rent is too small for its digits to matter
_NOISE_STEP = 1e-6  # relative: over such steps, a smooth function's third difference is only its noise
_CHECKED_LEVELS = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
_CHART_ERROR = 1e-6  # relative to its spread: how far the two releases may differ on a law's virtual value
_REMEMBERED: "WeakValueDictionary[str, Law]" = WeakValueDictionary()


class Wrapped(TailFromDensity):
    """A scipy object of either API."""

    family = "python_object"
    signature: ClassVar = {"name": Parameter.NAME}
    portable = False
    trusted = 1e-5  # many of scipy's survival functions are 1 - F underneath
    noise, is_costly = FLOAT_ERROR, True

    def __init__(self, source: Any, top: Number = math.inf) -> None:
        self.source = source
        self.low, high = map(_end, support_of(source))
        self.high = min(high, top)
        try:
            self._posts, self._median, self._reach = within(2 * SYMBOLIC_SECONDS, self._survey)
        except Overdue:
            raise InputError(
                "this distribution is too slow to evaluate; use empirical with samples of it"
            ) from None
        label = re.sub(r"[^A-Za-z]", "", type(getattr(source, "dist", source)).__name__)
        self.parameters = (f"{label}_{hashlib.sha256(self._posts.tobytes()).hexdigest()[:16]}",)

    @classmethod
    def make(cls, *parameters: Any) -> Law:
        """A distribution with no written form, which this process has seen."""
        if (law := _REMEMBERED.get(parameters[0])) is None:
            raise InputError(
                "this stands for a scipy object of another Python process; pass that object again, "
                "or write it as cdf(...) or empirical([...])"
            )
        return law

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (_pickled(self.source), self.quantile(_CHECKED_LEVELS))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a pickle of an earlier release has a state."""
        Wrapped.__init__(self, state["source"])
        points, weights = state["chart"]
        middle = len(points) // 2
        if not np.isclose(
            self.virtual(points)[middle], weights[middle], 0, _CHART_ERROR * np.ptp(points[:middle])
        ):
            raise InputError("a scipy distribution became another when it was pickled; make the prior again")
        _REMEMBERED.setdefault(self.parameters[0], self)

    def _call(self, old: str, new: str, x: np.ndarray) -> np.ndarray:
        method = getattr(self.source, old if hasattr(self.source, "ppf") else new)
        with np.errstate(all="ignore"):
            try:
                return np.asarray(method(x), dtype=float)
            except (ArithmeticError, RuntimeError, ValueError):  # one point out of range fails them all
                if np.size(x) == 1:
                    return np.full(np.shape(x), np.nan)
        halves = np.array_split(np.ravel(x), 2)
        return np.concatenate([self._call(old, new, half) for half in halves]).reshape(np.shape(x))

    def _tail(self, x: np.ndarray) -> np.ndarray:
        """scipy is asked only inside the support: some laws answer wrongly for an array that leaves it."""
        low, high = self.span
        return patched(x <= low, (low < x) & (x < high), lambda x: self._call("sf", "ccdf", x), x)

    def _survey(self) -> tuple[np.ndarray, float, float]:
        """Some quantiles, the median, and how far out the density can be followed."""
        # Quantiles may each cost a root search, and be unreliable near 0 and 1.
        tail, body = np.geomspace(1e-9, 0.005, 12), np.linspace(0.01, 0.99, 51)
        central = self.quantile(body)
        if not (np.diff(central) > 0).all():
            raise InputError("the quantiles of this distribution do not rise; correct its parameters")
        self._check_mass(central, np.diff(body))
        posts = np.concatenate([central, self.quantile(np.concatenate([tail, 1 - tail]))])
        median = float(central[len(body) // 2])
        reach = self._find_reach(median, float(central[-1])) if self.high == math.inf else math.inf
        return np.unique(posts[np.isfinite(posts) & (posts <= reach)]), median, reach

    def _find_reach(self, median: float, start: float) -> float:
        """The last point before the density underflows, or its formula cancels to noise."""
        distances = (start - median) * np.geomspace(1, 10.0**limits.EXPONENT, 1000)
        thin = self._log_pdf(np.array(start)) + math.log(self.trusted)
        reach = start
        for some in np.array_split(distances, 50):  # stops early, since a law can be very slow far out
            logs = self._log_pdf(median + some[:, None] * np.exp(_NOISE_STEP * np.arange(5)))
            with np.errstate(all="ignore"):
                noise = np.abs(np.diff(logs, 3)).max(axis=1)
                sound = (np.diff(logs) < 0).all(axis=1) & (noise <= FLOAT_ERROR * (1 + abs(logs[:, 0]) / 100))
            for distance, is_usable in zip(some, sound | (logs[:, 0] > thin), strict=True):
                if not is_usable:
                    return reach
                reach = median + float(distance)
        return reach

    def _check_mass(self, posts: np.ndarray, masses: np.ndarray) -> None:
        """A virtual value is a ratio of 1 - F and f, so the two must describe one law."""
        from scipy.integrate import quad

        nodes, weights = np.polynomial.legendre.leggauss(8)
        halves = np.diff(posts) / 2
        found = np.exp(self._log_pdf(posts[:-1, None] + halves[:, None] * (nodes + 1))) @ weights * halves
        for cell in np.flatnonzero(~(np.abs(found - masses) <= _MASS_ERROR * masses)):
            ends = posts[cell : cell + 2]
            found[cell] = quad(lambda x: np.exp(self._log_pdf(np.array(x))), *ends, full_output=True)[0]
        stated = -np.diff(self._tail(posts[[0, -1]]))[0]
        if not all(abs(mass - masses.sum()) <= _MASS_ERROR for mass in (found.sum(), stated)):
            raise InputError(
                f"the density, distribution function and quantiles of this distribution disagree: between "
                f"its 1% and 99% quantiles the density has the mass {found.sum():.6g}, and the distribution "
                f"function {stated:.6g}; correct it, or use empirical with samples of it"
            )
        beyond = self._tail(posts[-1] + (posts[-1] - posts[0]) * np.array([1.0, 2.0]))
        if (beyond < -_MASS_ERROR).any():
            raise InputError(
                "the distribution function of this distribution passes 1, as a circular law's does; "
                "cut it to one turn"
            )

    def _sf(self, x: np.ndarray) -> np.ndarray:
        # Beyond the last quantile the tail comes from the density, and scipy's own can be very slow.
        asked = (x <= self._posts[-1]) | (self.high < math.inf)
        tail = patched(np.zeros(np.shape(x)), asked, lambda x: self._tail(x).clip(0, 1), x)
        return np.where((x < self._posts[0]) & ~(tail > 0.99), 1, tail)

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._call("logpdf", "logpdf", x), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    def _is_far(self, x: np.ndarray, sf: np.ndarray) -> np.ndarray:
        return ~(sf >= self.trusted) & (x > self._median) & (x < self.span[1])

    def _far_rent(self, x: np.ndarray) -> np.ndarray:
        top = self.span[1]
        if top == math.inf:
            lost = np.full(np.shape(x), np.nan)
            return patched(lost, x <= self._reach, lambda x: tail_rent(self._log_pdf, x, self._median), x)
        near = top - x <= _NEAR_TOP * max(abs(top), top - self._median)
        return patched((top - x) / 2, ~near, lambda x: tail_rent(self.log_pdf, x, top), x)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._call("ppf", "icdf", p)

    def landmarks(self) -> np.ndarray:
        return np.linspace(self._posts[:-1], self._posts[1:], 16).ravel()

    def has_light_tail(self) -> bool | None:
        """Whether revenue falls at the farthest prices that can be computed; None if none can."""
        if self.high < math.inf:
            return True
        spread = self._posts[-1] - self._median
        far = self._median + spread * np.geomspace(1e-3, 10.0**limits.EXPONENT, 400)
        with np.errstate(all="ignore"):
            shares = patched(far * np.nan, far <= self._reach, self._rent, far) / (far - self._median)
        known = shares[np.isfinite(shares)]
        return bool(known[-1] < 1 - _MASS_ERROR) if len(known) else None

    def check_tail(self) -> None:
        _check_tail(self, self.spec)

    @cached_property
    def mean(self) -> Number:
        return float(self.source.mean())


class Scipy(Law):
    """scipy(name, [shapes], loc, scale). The standard law does the work, so any unit of money will do."""

    family = "scipy"
    signature: ClassVar = {
        "name": Parameter.NAME,
        "shapes": Parameter.NUMBERS,
        "loc": Parameter.NUMBER,
        "scale": Parameter.NUMBER,
    }
    noise, is_costly = FLOAT_ERROR, True
    unit: Fraction

    def __init__(self, name: str, shapes: tuple[Fraction, ...], loc: Fraction, scale: Fraction) -> None:
        check_positive(scale=scale)
        self.parameters, self._standard = (name, shapes, loc, scale), _standard(name, shapes)
        self._origin, self.unit, self._loc, self._scale = loc, scale, float(loc), float(scale)
        self.low, self.high = (loc + scale * end for end in (self._standard.low, self._standard.high))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scipy, self.parameters

    def _score(self, x: np.ndarray) -> np.ndarray:
        return np.clip((x - self._loc) / self._scale, *self._standard.span)

    def _log_sf(self, x: np.ndarray) -> np.ndarray:
        return self._standard.log_sf(self._score(x))

    def _log_pdf(self, x: np.ndarray) -> np.ndarray:
        return self._standard.log_pdf(self._score(x)) - math.log(self._scale)

    def _rent(self, x: np.ndarray) -> np.ndarray:
        score = self._score(x)
        return self._scale * np.where(score < self._standard.span[1], self._standard._rent(score), 0)

    def float_rent(self, x: Fraction) -> float:
        return self._scale * self._standard.float_rent((x - self._origin) / self.unit)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._loc + self._scale * self._standard.quantile(p)

    def landmarks(self) -> np.ndarray:
        return np.clip(self._loc + self._scale * self._standard.landmarks(), *self.span)

    def check_tail(self) -> None:
        _check_tail(self._standard, self.spec)

    @cached_property
    def mean(self) -> Number:
        return self._loc + self._scale * self._standard.mean


FAMILIES = (Scipy, Wrapped)


def remembered(source: Any) -> Law:
    """The law of an object that has no written form. Its spec reads back for as long as it is in use."""
    law = Wrapped(source)
    return _REMEMBERED.setdefault(law.parameters[0], law)


def support_of(source: Any) -> tuple[float, float]:
    known = hasattr(source, "ppf") or hasattr(source, "icdf")
    if not known or np.ndim(source.support()[0]):
        raise InputError(f"{shown(source)} is not a single distribution; give each parameter one number")
    low, high = map(float, source.support())
    if not low <= high:
        raise InputError("scipy rejects the parameters of this distribution; correct them")
    return low, high


@lru_cache(maxsize=256)
def _standard(name: str, shapes: tuple[Fraction, ...]) -> Wrapped:
    from scipy import stats

    families = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
    if name not in families:
        raise unknown("continuous scipy distribution", name, families)
    if len(shapes) != families[name].numargs:
        raise InputError(f"got {len(shapes)} shapes for {name}; give [{families[name].shapes or ''}]")
    frozen = families[name](*map(float, shapes))
    if any(abs(shape) > _LARGEST_SHAPE and float(shape) not in frozen.support() for shape in shapes):
        raise InputError(f"a shape is over the limit of {_LARGEST_SHAPE:,} in size; use a smaller one")
    # scipy reports no top for this law, though it is a reflected gamma law where its skew is negative.
    return Wrapped(frozen, -2 / shapes[0] if name == "pearson3" and shapes[0] < 0 else math.inf)


def _check_tail(law: Wrapped, spec: str) -> None:
    if (light := law.has_light_tail()) is None:
        raise out_of_reach(spec, float(law.quantile(np.array(0.99))))
    if not light:
        raise heavy_tail(spec)


def _end(end: float) -> Number:
    exact = math.isfinite(end) and float(f"{end:.{_EXACT_END_DIGITS}g}") == end
    return to_fraction(end, "an end of the support") if exact else end


def _pickled(source: Any) -> bytes:
    """scipy rebuilds its distributions by `cls.__new__(cls)`, which makes every Normal a standard one."""
    import cloudpickle

    class Faithful(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if hasattr(type(thing), "icdf") and hasattr(thing, "__dict__"):
                return object.__new__, (type(thing),), vars(thing)
            return super().reducer_override(thing)

    buffer = io.BytesIO()
    Faithful(buffer).dump(source)
    return buffer.getvalue()


def _reopen(pickled: bytes, quantiles: np.ndarray) -> Law:
    law = remembered(pickle.loads(pickled))
    if not np.allclose(
        law.quantile(_CHECKED_LEVELS), quantiles, rtol=0, atol=FLOAT_ERROR * np.ptp(quantiles)
    ):
        raise InputError(
            f"{shown(law.spec)} became another distribution when it was pickled, as for a worker process; "
            "use one job, or write it as cdf(...) or empirical([...])"
        )
    return law
