"""Finds what a user has added to a model from `formulate`, and states it as the rules of an auction."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, cast
from weakref import WeakKeyDictionary

import pyomo.environ as pyo

from optauction.budget import Budget
from optauction.errors import InputError, shown
from optauction.linear.fields import Constraint, Terms, Variable
from optauction.linear.models.reading import ModelReader, Names, relation_of
from optauction.linear.models.snapshot import Snapshot, objectives_of
from optauction.linear.models.transcript import Transcript
from optauction.linear.rules import Families, Rules, to_quantity
from optauction.mechanism.bidders import Auction, AuctionT, with_second_looks

# For each model, the edits that were last found in it, and their market.
_LATEST: WeakKeyDictionary[Snapshot, tuple[Any, Auction]] = WeakKeyDictionary()


class Edits:
    """Rules may be added. Anything else is refused, since the outcome would not be the market's.

    `rows` are the added constraints, and `narrowed` the built-in variables that were fixed or more tightly
    bounded. The members of the built-in family `keyed` are named by their index alone.
    """

    def __init__(self, model: Any, budget: Budget, keyed: str = "rule_variable") -> None:
        snapshot: Snapshot = model._snapshot
        self._snapshot = snapshot
        self._families = {id(saved.family): name for name, saved in snapshot.variables.items()}
        own = snapshot.variables.get(keyed)
        self.reader = ModelReader(model, budget, own and {v.index(): v for v in own.members})
        self.transcript = Transcript(self.reader.name_of, budget)
        self.narrowed = self._narrowed_variables()
        for family in model.component_objects(pyo.Var):
            for variable in () if id(family) in self._families else family.values():
                self.reader.variable(variable)  # refuses one with no possible value, even if no row uses it
        self._check_sums()
        self.rows = self._added_rows()

    def family_of(self, name: str) -> tuple[str | None, tuple[Any, ...]]:
        """The family and the index of a variable. The family of a user's own variable is None."""
        variable = self.reader.variables[name]
        family, index = self._families.get(id(variable.parent_component())), variable._index
        return family, index if type(index) is tuple else (index,)

    def indices_used(self, family: str, also: Iterable[str] = ()) -> set[tuple[Any, ...]]:
        """Those of the variables of a built-in family that are in a rule, or are `also` used."""
        names = {name for row in self.rows_and_bounds() for name, _ in row.terms}.union(also)
        return {index for found, index in map(self.family_of, names) if found == family}

    def built_in_rows(self, family: str, bidders: Collection[int]) -> dict[Any, Constraint]:
        """By index, the rows of a family whose index begins with one of these bidders."""
        saved, rows = self._snapshot.rows[family], {}
        for index, relation in zip(saved.indices, saved.relations, strict=True) if bidders else ():
            if (index[0] if type(index) is tuple else index) in bidders:
                (rows[index],) = self.reader.rows(_label(family, index), relation)
        return rows

    def rows_and_bounds(self) -> list[Constraint]:
        """A fixing or a tighter bound is a constraint of one term."""
        return self.rows + [
            Constraint(v.name, Terms.of({v.name: 1}), v.lower, v.upper) for v in self.narrowed
        ]

    def market(self, unedited: AuctionT, build: Callable[[], AuctionT]) -> AuctionT:
        """While the edits stay the same, so does the object, which lets caches find it."""
        edits = (self.rows, self.narrowed, *self.transcript.content)
        if not any(edits):
            return unedited
        latest = _LATEST.get(self._snapshot)
        if latest is None or latest[0] != edits:
            latest = _LATEST[self._snapshot] = (edits, build())
        return cast("AuctionT", latest[1])

    def with_rules(self, auction: AuctionT, families: Families) -> AuctionT:
        """The auction with the edits added to its `rules`. The variables of `families` are its quantities."""
        return self.market(auction, partial(self._with_rules, auction, families))

    def _with_rules(self, auction: Any, families: Families) -> Any:
        meanings = {}
        for name in self.reader.variables:
            if (quantity := to_quantity(auction, families, *self.family_of(name))) is not None:
                meanings[name] = quantity
        rows, earlier = self.rows_and_bounds(), auction.rules or Rules({}, (), ())
        quantities, variables = {}, {variable.name: variable for variable in earlier.variables}
        for name in dict.fromkeys(name for row in rows for name, _ in row.terms):
            if name in meanings:
                quantities[name] = meanings[name]
            else:
                variables[name] = self.reader.variable(self.reader.variables[name])
        # An earlier quantity gives its name up to a variable of the model that means something else.
        names, renamed = Names([*quantities, *variables]), {name: name for name in variables}
        for name, quantity in earlier.quantities.items():
            renamed[name] = name if quantities.get(name) == quantity else names.new(name)
            quantities[renamed[name]] = quantity
        own = tuple(variables.values())
        kept = [c._replace(terms=Terms.of({renamed[v]: a for v, a in c.terms})) for c in earlier.constraints]
        rules = Rules(quantities, own, (*kept, *rows), (own, None)) if kept or rows else None
        look = self.transcript.look(variables, meanings)
        return with_second_looks(replace(auction, rules=rules), (*auction._second_looks, look))

    def _narrowed_variables(self) -> list[Variable]:
        reader, narrowed = self.reader, []
        for family, saved in self._snapshot.variables.items():
            if saved.members and not (saved.family.model() is reader.model and saved.has_its_members):
                raise _loosened(f"a variable of {shown(family)} was widened or removed")
            for member, old_range in saved.touched():
                variable = reader.variable(member)
                if not variable.lies_within(old := reader.unfixed(variable.name, *old_range)):
                    raise _loosened(f"the variable {shown(variable.name)} was widened or removed")
                if variable != old:
                    narrowed.append(variable)
                self.transcript.add_variable(member)
        return narrowed

    def _check_sums(self) -> None:
        for named, expression in self._snapshot.sums:
            if not self._is_same(named.args[0], expression):
                raise _loosened(f"the expression {shown(named.name)} was changed or removed")
        ((sense, expression),), present = self._snapshot.objectives, objectives_of(self.reader.model)
        if len(present) != 1 or present[0][0] != sense or not self._is_same(present[0][1], expression):
            raise InputError(
                "the model's objective was edited, and payments are truthful only for the auction's own; "
                "change the bids in the auction, or give a seller's cost to from_model as cost="
            )

    def _is_same(self, one: Any, other: Any) -> bool:
        if one is other:
            return True
        try:
            sums = [self.reader.sum_of(expression, "it") for expression in (one, other)]
        except InputError:
            return False
        return all(sums[0].get(key, 0) == sums[1].get(key, 0) for key in sums[0].keys() | sums[1].keys())

    def _added_rows(self) -> list[Constraint]:
        """A built-in row that has been replaced must be among them, and is then no addition."""
        active = {id(rows): rows for rows in self.reader.model.component_objects(pyo.Constraint, active=True)}
        intact, missing = set(), {}
        for family, saved in self._snapshot.rows.items():
            if id(saved.family) in active and saved.is_intact:
                intact.add(id(saved.family))
            else:
                for index, relation in zip(saved.indices, saved.relations, strict=True):
                    missing[id(relation)] = (family, index, relation)
        others = {id(row): row for key, rows in active.items() if key not in intact for row in rows.values()}
        read = []
        for row in others.values():
            if row.active and id(row.parent_component()) not in intact:
                relation = relation_of(row)
                if missing.pop(id(relation), None) is None:
                    read.append((name := row.name, relation, self.reader.rows(name, relation)))
        stated = {row[1:] for *_, rows in read for row in rows} if missing else set()
        rewritten = set()
        for family, index, relation in missing.values():
            rewritten |= (built_in := {row[1:] for row in self.reader.rows(family, relation)})
            if not built_in <= stated:
                raise _loosened(f"the constraint {shown(_label(family, index))} was changed or removed")
        added = []
        for name, relation, rows in read:
            if not (rewritten and rows and all(row[1:] in rewritten for row in rows)):
                added += rows
                self.transcript.add_row(name, relation)
        return added


def _label(family: str, index: Any) -> str:
    return (
        family
        if index is None
        else f"{family}[{','.join(map(str, index if type(index) is tuple else [index]))}]"
    )


def _loosened(change: str) -> InputError:
    return InputError(
        f"{change}, so the model no longer describes its market; only add to it, or pass it to from_model "
        "with its allocation and bids"
    )
