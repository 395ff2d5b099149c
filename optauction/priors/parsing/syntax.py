"""The reader of texts such as "mixture([0.5, 0.5], [uniform(0, 1), cdf(v^2, 0, 1)])".

It builds a tree and runs nothing. Decimals stay exact, and arithmetic on numbers is folded as it is read.
"""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from optauction import limits
from optauction.errors import InputError, shown
from optauction.rationals import to_fraction, to_plain

TEXT_CHARACTERS = 20_000_000
EXPRESSION_TERMS = 200
EXPRESSION_POWER = 1000

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[^\W\d]\w*|\*\*|\"[^\"]*\"|'[^']*'|\S")
CONSTANTS = ("pi", "e", "E", "inf", "oo")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": pow,
}


@dataclass(frozen=True)
class Call:
    """A function or an operator applied to arguments. `terms` is its size as a formula."""

    name: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    terms: int = 1


# A number, the name of a symbol, a list, or a call.
Node: TypeAlias = Fraction | str | tuple["Node", ...] | Call


def parse(text: str) -> Node:
    limits.check_limit(len(text), TEXT_CHARACTERS, "characters in a distribution", "use fewer values")
    reader = _Reader(text)
    tree = reader.sum(0)
    reader.expect("")
    return tree


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.next, self.place = "", 0
        self.take()

    def take(self) -> str:
        taken, found = self.next, next(self.tokens, None)
        self.next, self.place = (found[0], found.start()) if found else ("", len(self.text))
        return taken

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.surprise(repr(token) if token else "the end")
        self.take()

    def surprise(self, wanted: str) -> InputError:
        found = f"{shown(self.next)} at character {self.place + 1}" if self.next else "the end of the text"
        return InputError(
            f"cannot read {shown(self.text)}: expected {wanted} but found {found}; "
            'write a distribution like "uniform(0, 20)" or "cdf(1 - exp(-2*v), 0, inf)"'
        )

    def sum(self, depth: int) -> Node:
        tree = self.product(depth)
        while self.next in ("+", "-"):
            tree = _operate(self.take(), tree, self.product(depth))
        return tree

    def product(self, depth: int) -> Node:
        tree = self.factor(depth)
        while self.next in ("*", "/"):
            tree = _operate(self.take(), tree, self.factor(depth))
        return tree

    def factor(self, depth: int) -> Node:
        limits.check_limit(depth, limits.NESTING, "levels of nesting in a distribution", "write it flatter")
        if self.next in ("+", "-"):
            return _operate("*", Fraction(-1 if self.take() == "-" else 1), self.factor(depth + 1))
        tree = self.atom(depth)
        if self.next in ("**", "^"):
            self.take()
            return _operate("^", tree, self.factor(depth + 1))
        return tree

    def atom(self, depth: int) -> Node:
        first = self.next[:1]
        if first.isdigit() or (first == "." and len(self.next) > 1):
            return _number(self.take())
        if first in ("'", '"') and len(self.next) > 1:
            return to_fraction(self.take()[1:-1], "a quoted number in the distribution")
        if first == "(":
            self.take()
            tree = self.sum(depth + 1)
            self.expect(")")
            return tree
        if first == "[":
            self.take()
            return self.items("]", depth + 1)[0]
        if not first.isalpha():
            raise self.surprise("a number, a name or a list")
        name = self.take()
        if self.next != "(":
            return name
        self.take()
        arguments, keywords = self.items(")", depth + 1)
        return Call(name, arguments, keywords, 1 + sum(map(_terms, arguments)))

    def items(self, closing: str, depth: int) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        items: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while self.next != closing:
            item = self.sum(depth)
            if closing == ")" and (keywords or self.next == "=") and isinstance(item, str):
                self.expect("=")
                keywords.append((item, self.sum(depth)))
            elif keywords:
                raise self.surprise("name=value after a named parameter")
            else:
                items.append(item)
            if self.next != ",":
                break
            self.take()
        self.expect(closing)
        return tuple(items), tuple(keywords)


@lru_cache(maxsize=2**14)
def _number(token: str) -> Fraction:
    """Cached, since long lists of past bids repeat themselves."""
    return to_fraction(token, "a number in the distribution")


def unparse(tree: Node, binding: int = 0) -> str:
    """Text that parses to this tree. `binding` is how tightly the surrounding operator holds it."""
    if isinstance(tree, str):
        return tree
    if isinstance(tree, tuple):
        return f"[{', '.join(map(unparse, tree))}]"
    if isinstance(tree, Fraction):
        text = str(to_plain(tree))
        own = 2 if "/" in text or tree < 0 else 4
    elif tree.name not in _BINDING:
        named = [f"{name}={unparse(value)}" for name, value in tree.keywords]
        return f"{tree.name}({', '.join([*map(unparse, tree.arguments), *named])})"
    else:
        own, (left, right) = _BINDING[tree.name], tree.arguments
        sign = f" {tree.name} " if own == 1 else tree.name
        start = "-" if sign == "*" and left == -1 else unparse(left, own + (sign == "^")) + sign
        text = start + unparse(right, own + 1)
    return f"({text})" if own < binding else text


def symbols_in(tree: Node) -> set[str]:
    if isinstance(tree, str):
        return set() if tree in CONSTANTS else {tree}
    if isinstance(tree, Call):
        tree = (*tree.arguments, *(value for _, value in tree.keywords))
    if isinstance(tree, Fraction):
        return set()
    return set().union(*(symbols_in(part) for part in tree if type(part) is not Fraction))


def substitute(tree: Node, values: Mapping[str, Node]) -> Node:
    if isinstance(tree, str):
        return values.get(tree, tree)
    if isinstance(tree, tuple):
        return tuple(substitute(part, values) for part in tree)
    if isinstance(tree, Fraction):
        return tree
    arguments = tuple(substitute(part, values) for part in tree.arguments)
    if tree.name in _BINDING:
        return _operate(tree.name, *arguments)
    keywords = tuple((name, substitute(value, values)) for name, value in tree.keywords)
    return Call(tree.name, arguments, keywords, tree.terms)


def _terms(tree: Node) -> int:
    return tree.terms if isinstance(tree, Call) else 1


def check_terms(count: int) -> None:
    limits.check_limit(count, EXPRESSION_TERMS, "terms in an expression", "write a shorter one")


def check_power(exponent: Fraction) -> None:
    if abs(exponent) > EXPRESSION_POWER:
        raise InputError(f"a power is over the limit of {EXPRESSION_POWER:,} in size; use a smaller one")


def tame_exponent(exponent: Any, largest: int = EXPRESSION_POWER) -> Any:
    """sympy takes the q-th root of a p-th power literally, which for 0.123456789 would never end."""
    import sympy

    wild = exponent.is_Rational and (exponent.q > 100 or abs(exponent) > largest)
    return sympy.Float(exponent, 120) if wild else exponent


def tame_shape(shape: Any) -> Any:
    """sympy expands special functions of whole shapes term by term, which only small ones survive."""
    return tame_exponent(shape, largest=20)


def _operate(sign: str, left: Node, right: Node) -> Node:
    if isinstance(left, tuple) or isinstance(right, tuple):
        raise InputError(f"{sign!r} cannot be applied to a list; write its values out")
    if isinstance(right, Fraction):
        if sign == "^":
            check_power(right)
        if (sign == "/" and right == 0) or (sign == "^" and left == 0 and right < 0):
            raise InputError("the distribution divides by zero; correct it")
        if isinstance(left, Fraction) and (sign != "^" or right.denominator == 1):
            return to_fraction(OPERATORS[sign](left, right), "a number in the distribution")
    terms = 1 + _terms(left) + _terms(right)
    check_terms(terms)
    return Call(sign, (left, right), terms=terms)
