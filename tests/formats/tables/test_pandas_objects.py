"""Arrays in a DataFrame's cells are lists, and a Series is read by its index."""

import numpy as np
import pytest

import optauction as oa

pd = pytest.importorskip("pandas")

LISTS = {
    "list": list,
    "tuple": tuple,
    "set": set,
    "keys": lambda goods: dict.fromkeys(goods).keys(),
    "ndarray": np.array,
    "objects": lambda goods: np.array(goods, dtype=object),
    "extension array": pd.array,
    "categorical": pd.Categorical,
    "index": pd.Index,
    "slice of a column": lambda goods: pd.Series(goods, index=range(5, 5 + len(goods))),
    "counts": lambda goods: pd.Series(goods, name="good").value_counts(),
    "with a gap": lambda goods: pd.Series([*goods, None]).to_numpy(),
}


@pytest.mark.parametrize("make", LISTS.values(), ids=LISTS)
@pytest.mark.parametrize("goods", [(1, 2), ("north", "south"), ("a, b", "R&D; east")])
def test_any_array_in_a_cell_lists_goods(make, goods):
    cells = np.empty(2, dtype=object)
    cells[0], cells[1] = make(list(goods)), make([goods[1]])
    auction = oa.load(pd.DataFrame({"id": ["a", "b"], "bid": [3, 2], "goods": cells}))
    first, second = map(str, goods)
    assert [dict(bidder.demand) for bidder in auction.bidders] == [{first: 1, second: 1}, {second: 1}]
    assert [row.payment for row in oa.solve(auction).bidders] == [2, 0]


def test_a_series_in_a_cell_gives_the_demand_in_each_cell_of_its_index():
    cells = np.empty(1, dtype=object)
    cells[0] = pd.Series({"north": 2.0, "south": 1.0})
    auction = oa.load(pd.DataFrame({"id": ["a"], "bid": [3], "demand": cells}), channels=2)
    assert dict(auction.bidders[0].demand) == {"north": 2, "south": 1}


def one_good(*ids):
    bidders = [{"id": name, "bid": bid, "demand": {"x": 1}} for bid, name in enumerate(ids, 1)]
    return oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders})


def bids_of(auction):
    return [bidder.bid for bidder in auction.bidders]


@pytest.mark.parametrize(
    ("ids", "index", "bids"),
    [
        ("ab", ["b", "a"], [9, 7]),
        ((1, 2), [2, 1], [9, 7]),
        ((1, 0), pd.RangeIndex(2, name="id"), [9, 7]),
        ("ab", None, [7, 9]),
        ((0, 1), None, [7, 9]),
        ((1, 2), None, [7, 9]),
        ("ab", [3, 8], [7, 9]),  # the rows that a filter has left
    ],
)
def test_a_series_goes_by_its_index_unless_that_only_numbers_the_rows(ids, index, bids):
    auction, series = one_good(*ids), pd.Series([7, 9], index=index)
    paid = [7 * (bid == 9) for bid in bids]
    assert bids_of(auction.with_bids(series)) == bids
    for table in (series.to_frame().T, [series]):
        assert oa.solve_batch(auction, table).payment.tolist() == [paid]
    assert oa.check(auction.with_bids(bids), series == 9, 7 * (series == 9))
    assert not oa.check(auction.with_bids(bids), series == 7)
    frame = pd.DataFrame({"id": list(ids), "bid": [1, 2], "cell": ["x", "x"]})
    assert bids_of(oa.load(frame, bids=series)) == bids


@pytest.mark.parametrize(
    ("ids", "index", "says"),
    [
        ((1, 0), None, "in another order"),
        ("ab", ["a", "c"], "no bidder has the id 'c'"),
        ("ab", [1, 0], "no bidder has the id '1'"),
        ((1, 2), [2, 3], "no bidder has the id '3'"),
        ("ab", ["a", "a"], "listed twice"),
    ],
)
def test_an_index_that_leaves_doubt_is_refused(ids, index, says):
    auction, series = one_good(*ids), pd.Series([7, 9], index=index)
    for call in (
        lambda: auction.with_bids(series),
        lambda: oa.solve_batch(auction, series.to_frame().T),
        lambda: oa.check(auction, [0, 1], series),
    ):
        with pytest.raises(oa.InputError, match=says):
            call()


def test_new_bids_by_id_must_cover_every_bidder():
    assert bids_of(one_good("a", "b").with_bids({"b": 7, "a": 9})) == [9, 7]
    with pytest.raises(oa.InputError, match="no entry for 'a'"):
        one_good("a", "b").with_bids({"b": 7})


def test_a_users_rule_may_answer_with_a_series_in_any_order():
    def highest(auction, bids):
        ranked = pd.Series(bids, index=["a", "b"]).sort_values(ascending=False, kind="stable")
        return pd.Series([ranked.iloc[0] > 0, 0], index=ranked.index, dtype=float)

    def second_price(auction, bids):
        won = highest(auction, bids)
        return won, won * max(min(bids), 0)

    auction = one_good("a", "b")
    allocation, payment = oa.critical_payments(highest)(auction, pd.Series({"b": 9, "a": 7}))
    assert allocation.tolist() == [0, 1] and payment.tolist() == pytest.approx([0, 7])
    assert not oa.audit(auction, second_price).violations
