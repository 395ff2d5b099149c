"""The user's constraints, checked and compiled to well-scaled cones over shares and rates.

Each rate becomes a variable of its own, bounded above by the true rate. That loses nothing, since a convex
constraint can only ask for more of a concave rate, and it leaves out the model's samples of the fading.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse
from scipy.sparse.linalg import lsqr

from optauction.bandwidth.model import VARIABLE_NAME, BandwidthProblem
from optauction.errors import InputError, SolverError

_LONGEST_NAME = 120  # characters of a constraint that a message shows
_MOST_VIOLATION = 1e-6  # of a constraint's own size; beyond it the solver has failed
# Atoms with f(k x) = k ** p f(x) for a p other than 1, which no scaling of rows and columns reaches
_HOMOGENEOUS = ("power", "quad_over_lin", "quadform")

Finish = Callable[[Any], Any]


@dataclass(frozen=True)
class Cones:
    """`sides` - `matrix` v lies in the cones. v is the shares, the rates, then auxiliary variables."""

    matrix: sparse.coo_array
    sides: np.ndarray
    dims: Any


class AddedConstraints:
    """A frozen copy of the user's constraints, over three variables that belong to no problem."""

    def __init__(
        self, problem: BandwidthProblem, constraints: Sequence[cp.Constraint], ids: list[str]
    ) -> None:
        parts = [cp.Variable(len(ids), name=name) for name in ("share", "bandwidth", "rate")]
        own = (problem.share, problem.bandwidth, problem.rate)
        copies = [_rewritten(constraint, own, parts) for constraint in constraints]
        labels = [getattr(constraint, "label", None) for constraint in constraints]
        convex = [constraint.is_dcp() for constraint in constraints]  # while a rate still shows as concave
        self.__setstate__((ids, parts, copies, labels, convex))

    def __getstate__(self) -> tuple[Any, ...]:
        return self.ids, self._parts, self.constraints, self._labels, self.convex

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A deep copy has new ids, where those of another process would clash with cvxpy's own here."""
        self.ids, self._parts, self.constraints, self._labels, self.convex = deepcopy(state)
        self._latest: tuple[tuple[float, ...], ScaledConstraints] | None = None

    def __repr__(self) -> str:
        return f"<{len(self.constraints)} added constraints>"

    def name(self, number: int) -> str:
        text = self._labels[number] or " ".join(str(self.constraints[number]).split())
        shortened = text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}..."
        return f"added constraint {number + 1} ({shortened})"

    def over(self, parts: Sequence[cp.Expression], finish: Finish | None = None) -> list[cp.Constraint]:
        """The constraints on this share, bandwidth and rate."""
        return [_rewritten(constraint, self._parts, parts, finish) for constraint in self.constraints]

    def scaled(self, band: float, whole_rates: np.ndarray) -> "ScaledConstraints":
        """The bids play no part, so one answer serves a whole batch."""
        key = (band, *whole_rates.tolist())
        if self._latest is None or self._latest[0] != key:
            self._latest = key, ScaledConstraints(self, band, whole_rates)
        return self._latest[1]


class ScaledConstraints:
    """`whole_rates` holds each bidder's rate on the whole band, which is the unit of its rate variable."""

    def __init__(self, added: AddedConstraints, band: float, whole_rates: np.ndarray) -> None:
        self._added, self.name, count = added, added.name, len(whole_rates)
        self._point = cp.Variable(2 * count)
        # A typical point, at which sizes are judged
        self._point.value = np.tile(np.linspace(1, 2, count), 2) / (2 * count)
        share, rate = self._point[:count], cp.multiply(whole_rates, self._point[count:])
        self._written = added.over((share, band * share, rate), _with_unit_arguments)
        for number, written in enumerate(self._written):
            self._check(number, written)
        self.compiled = cache(self._compile)

    def __len__(self) -> int:
        return len(self._written)

    def _compile(self, numbers: range, solver: str) -> Cones:
        """These constraints, with the band's own."""
        size = self._point.size
        band_limit = cp.sum(self._point[: size // 2]) <= 1
        problem = cp.Problem(
            cp.Minimize(0), [self._point >= 0, band_limit, *(self._written[k] for k in numbers)]
        )
        data = problem.get_problem_data(solver.upper(), ignore_dpp=True, solver_opts={})[0]
        own = data[cp.settings.PARAM_PROB].var_id_to_col[self._point.id] + np.arange(size)
        order = np.concatenate([own, np.setdiff1d(np.arange(data["A"].shape[1]), own)])
        matrix, sides = sparse.csc_array(data["A"])[:, order], data["b"]
        unbounded = np.isinf(sides)  # an infinite bound becomes 0 <= 1, or 0 <= -1
        matrix = sparse.diags_array(1.0 - unbounded) @ matrix
        return _equilibrated(matrix, np.where(unbounded, np.sign(sides), sides), data["dims"], size)

    def confirm(self, shares: np.ndarray, rates: np.ndarray) -> None:
        """Hold an allocation to the constraints as they were written, where they have no other variable."""
        plain = {
            number: constraint
            for number, constraint in enumerate(self._written)
            if isinstance(constraint, Inequality | Equality) and len(constraint.variables()) == 1
            if constraint.variables()[0] is self._point
        }
        typical = {number: max(map(_size, constraint.args)) for number, constraint in plain.items()}
        kept, self._point.value = self._point.value, np.concatenate([shares, rates])
        violations = {number: np.max(constraint.violation()) for number, constraint in plain.items()}
        self._point.value = kept
        for number, violation in violations.items():
            if not violation <= _MOST_VIOLATION * typical[number]:
                raise SolverError(
                    f"the solver's allocation breaks {self.name(number)}; "
                    "write that with numbers nearer to 1, for instance through problem.share"
                )

    def _check(self, number: int, written: cp.Constraint) -> None:
        variables = written.variables()
        numbers = [leaf.value for leaf in (*written.constants(), *written.parameters())]
        if any(variable.name() == VARIABLE_NAME for variable in variables):
            fault = (
                "uses the objective, the raw variable, or another problem's expressions; "
                "write it with this problem's bandwidth, share and rate"
            )
        elif any(
            value is None or np.isnan(abs(value).max() if sparse.issparse(value) else value).any()
            for value in numbers
        ):
            fault = "holds NaN or a parameter without a value; give it numbers"
        elif any(v.attributes["boolean"] or v.attributes["integer"] for v in variables) or (
            type(written).__name__ == "FiniteSet"
        ):
            fault = "has whole-number choices, so it is not convex; use continuous variables"
        elif not self._added.convex[number]:
            fault = (
                "is not convex by cvxpy's rules; a rate is concave, so it can have a lower bound only: "
                "to limit a rate, limit the bandwidth"
            )
        else:
            return
        raise InputError(f"{self.name(number)} {fault}")


def _rewritten(
    root: Any, old: Sequence[cp.Expression], new: Sequence[cp.Expression], finish: Finish | None = None
) -> Any:
    """A copy with each new part in the place of the old. `finish` may change each node that is copied."""
    known = dict(zip(map(id, old), new, strict=True))

    def visit(node: Any) -> Any:
        if id(node) in known or not node.args:
            return known.get(id(node), node)
        copy = node.copy([visit(arg) for arg in node.args])
        return finish(copy) if finish else copy

    return visit(root)


def _size(expression: Any) -> float:
    values = np.abs(expression.value.toarray() if sparse.issparse(expression.value) else expression.value)
    return float(np.max(values, initial=0, where=np.isfinite(values)))


def _with_unit_arguments(atom: Any) -> Any:
    """The same function on arguments near 1, if it is a log or homogeneous. Solvers fail on hertz squared."""
    if not isinstance(atom, cp.atoms.atom.Atom) or atom.is_atom_affine() or atom.is_constant():
        return atom
    with np.errstate(all="ignore"):
        if atom.value is None or not (size := max(_size(arg) for arg in atom.args if not arg.is_constant())):
            return atom

        def shrunk(factor: float) -> Any:
            return atom.copy([arg if arg.is_constant() else arg / factor for arg in atom.args])

        if type(atom) is cp.log:
            return shrunk(size) + math.log(size)
        is_homogeneous = type(atom).__name__.lower().removesuffix("approx") in _HOMOGENEOUS
        if is_homogeneous and (small := _size(shrunk(size))):
            return _size(atom) / small * shrunk(size)
    return atom


def _equilibrated(matrix: sparse.sparray, sides: np.ndarray, dims: Any, fixed: int) -> Cones:
    """Scale each cone's rows, and the columns after the first `fixed`, so that the user's units drop out.

    The columns follow Curtis and Reid: least squares on the logarithms of the entries.
    """
    sizes = [1] * (dims.zero + dims.nonneg) + [*dims.soc, *(k * (k + 1) // 2 for k in dims.psd)]
    sizes += [3] * (dims.exp + len(dims.p3d))
    sizes += [len(sides) - sum(sizes)]  # any other cones share one factor
    block, width = np.arange(len(sizes)).repeat(sizes), matrix.shape[1]
    entries = sparse.coo_array(sparse.hstack([matrix, sparse.coo_array(sides[:, None])]))
    entries.eliminate_zeros()
    each, free = np.arange(entries.nnz), (entries.col >= fixed) & (entries.col < width)
    places = np.append(each, each[free]), np.append(block[entries.row], len(sizes) + entries.col[free])
    design = sparse.csr_array((np.ones(len(places[0])), places), shape=(entries.nnz, len(sizes) + width + 1))
    columns = np.exp(lsqr(design, -np.log(np.abs(entries.data)))[0][len(sizes) :])
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, block[entries.row], np.abs(entries.data) * columns[entries.col])
    rows = 1 / np.where(largest > 0, largest, 1)[block]
    scaled = sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns[:width])
    return Cones(sparse.coo_array(scaled), rows * sides, dims)
