"""`check`: is someone's result feasible, optimal and rightly priced?"""

import os
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from optauction.analysis.review.checking import result_files
from optauction.analysis.review.checking.claims import Stated, read_payments, read_winners
from optauction.analysis.review.checking.inspection import inspect
from optauction.analysis.review.checking.report import CheckReport
from optauction.analysis.review.market import NOT_OPTIMISING, Market
from optauction.budget import Budget, read_seconds
from optauction.errors import InputError, unknown
from optauction.formats.tables.frames import frame_rows, is_frame
from optauction.formats.text import Reading
from optauction.kinds import kind_of
from optauction.mechanism.bidders import Auction, to_price
from optauction.mechanism.outcome import Outcome
from optauction.models import market_of
from optauction.runtime.one_core import one_core

_DECIMAL_MARKS = {"point": ".", "comma": ","}
_USUAL_TOLERANCE = Fraction(1, 10**6)  # of numerical solvers


def check(
    auction: Auction,
    allocation: Any,
    payment: Any = None,
    mechanism: str | None = None,
    objective: str | None = None,
    *,
    tolerance: float | str = 0,
    allocation_tolerance: float | str | None = None,
    time_limit: float | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> CheckReport:
    """Say whether a result is feasible, optimal and rightly priced. An optimum that ties with ours is right.

    Parameters
    ----------
    auction : Auction
        The market: overselling, interference, bandwidth or linear.
    allocation : mapping, array, collection of ids, Outcome, DataFrame or path
        What each bidder gets, by id or in order: True or False, its allocation, its ``{cell: channels}``, or
        a record with the keys of an outcome's bidder. A bidder that is left out loses. It may also be the
        winners' ids, or a whole result with its payments; docs/check.md describes the tables.
    payment : mapping or array, optional
        What each bidder pays. One that is left out pays 0. Without payments, only the allocation is checked.
    mechanism : str, optional
        An optimising mechanism, such as "exact" or "core". By default an outcome's own, or else "exact".
    objective : {"revenue", "welfare"}, optional
        By default an outcome's own, or else as for `solve`.
    tolerance : number, default 0
        How far a payment may be off, in money: 0.005 allows for prices rounded to cents.
    allocation_tolerance : number, optional
        The share by which an allocation that is not a whole number may be off. By default it is 1e-6, or
        1e-4 for a bandwidth model with added constraints.
    time_limit : float, optional
        Seconds for the whole call. What is undecided by then is None.
    columns : mapping of str to str, optional
        For a table: the heading of the column that holds each key, as in ``{"payment": "Fee due"}``.
    sheet, decimal, encoding : str, optional
        For a table, as in `load`.

    Returns
    -------
    CheckReport
        True if the result passes. Each failure comes with its evidence.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> bool(oa.check(auction, {"a": True, "b": True}, {"a": 7.7, "b": 1.6}))
    True
    >>> report = oa.check(auction, [1, 1], [7, 1.6])
    >>> report.feasible, report.optimal, report.payments_right, report.right_payments["a"]
    (True, True, False, 7.7)
    """
    budget = Budget(read_seconds(time_limit))
    given, auction = auction, market_of(auction, budget=budget).auction
    kind_of(auction)
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        raise unknown("decimal", decimal, _DECIMAL_MARKS)
    reading = Reading(encoding, _DECIMAL_MARKS.get(decimal or ""))
    stated = _read(allocation, auction, reading, columns or {}, sheet)
    if columns and not reading.saw_table:
        raise InputError("the result is not a table, so it has no columns to name; leave them out")
    if payment is not None:
        stated = replace(stated, payments=read_payments(payment, auction))
    if mechanism is None and stated.mechanism in NOT_OPTIMISING:
        stated.notes.append(f"The outcome is from {stated.mechanism}, and was held to the exact mechanism.")
        stated.mechanism = None
    asked = market_of(given, mechanism or stated.mechanism, objective or stated.objective, budget)
    market = Market(*asked, budget.remaining)
    usual = max(_USUAL_TOLERANCE, Fraction(market.kind.accuracy(auction)))
    share = usual if allocation_tolerance is None else allocation_tolerance
    tolerances = to_price(tolerance, "the tolerance"), to_price(share, "the allocation tolerance")
    with one_core:
        return inspect(market, stated, *tolerances, may_lack_rules=given is not auction)


def _read(
    given: Any, auction: Auction, reading: Reading, columns: Mapping[str, str], sheet: str | None
) -> Stated:
    if isinstance(given, str | os.PathLike):
        return result_files.read_file(Path(given), auction, reading, columns, sheet)
    if is_frame(given):
        return result_files.read_table(frame_rows(given), auction, reading, columns)
    if isinstance(given, Mapping) and {"format", "kind", "bidders"} <= given.keys():
        given = Outcome.from_dict(given)
    if isinstance(given, Outcome):
        return result_files.read_outcome(given, auction)
    return Stated(read_winners(given, auction))
