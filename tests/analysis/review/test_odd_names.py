"""`check` finds each of the market's names in a result, whatever that name looks like."""

import pytest

import optauction as oa
from optauction.analysis.reports.workbook import outcome_workbook
from optauction.formats.tables.outcome_table import outcome_csv
from optauction.formats.writing import write_whole

NAMES = [
    *("two\nlines", "two\r\nlines", "a\rb", "end\n", "\tab", " pad ", "a\0b", "\x1b[1m", "a\x1c", "a\u2028b"),
    *("# north", "// x", "% x", "-- x", "REM x", "; x", "#N/A", "Total", "Note: see the annex", "(x)", "-"),
    *("=1+1", "'quoted", 'say "x"', "a,b", "a;b", "a|b", "a:b", "e\u0301", "\u200bx", "\ud800", "_x000D_"),
    *("id", "payment", "007", "1e3", "none", "true"),
]


def market(name, place, cell="n"):
    asks = [("a", 3, cell), ("c", 1, "s")]
    asks.insert(place, (name, 5, cell))
    bidders = [{"id": i, "bid": bid, "demand": {wanted: 1}} for i, bid, wanted in asks]
    return oa.from_dict({"kind": "interference", "channels": 1, "bidders": bidders})


@pytest.mark.parametrize("name", NAMES, ids=ascii)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_our_own_result_passes_whatever_its_bidders_and_cells_are_called(name, suffix, tmp_path):
    path = tmp_path / f"result.{suffix}"
    for auction in (market(name, 0), market(name, 2, cell=name)):
        outcome = oa.solve(auction)
        write_whole(path, outcome_csv(outcome) if suffix == "csv" else outcome_workbook(auction, outcome, {}))
        report = oa.check(auction, path)
        assert report and report.payments_right


def test_a_row_is_no_comment_if_it_names_a_bidder(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("id,wins,payment\na,yes,3\n# north,yes,3\n# checked by us\nc,yes,0\n")
    assert oa.check(market("# north", 1), path).feasible is False
    path.write_text("id,wins,payment\na,no,0\n# north,yes,3\n# checked by us\nc,yes,0\n")
    assert oa.check(market("# north", 1), path)
    path.write_text("c\n# north\n")
    assert oa.check(market("# north", 1), path)


def test_a_row_of_new_bids_or_of_edges_is_no_comment_if_it_names_a_bidder(tmp_path):
    (tmp_path / "bidders.csv").write_text("bid,id\n1,a\n1,# north\n")
    (tmp_path / "bids.csv").write_text("id,bid\na,3\n# north,5\n")
    (tmp_path / "edges.csv").write_text("source,target\n# north,a\n")
    auction = oa.load(tmp_path / "bidders.csv", bids=tmp_path / "bids.csv", edges=tmp_path / "edges.csv")
    assert [(row.wins, row.payment) for row in oa.solve(auction).bidders] == [(False, 0), (True, 3)]
