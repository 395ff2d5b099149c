"""Hands each input to the reader of its format, and records that format in the reading."""

import os
from pathlib import Path
from typing import Any

from optauction.errors import InputError, shown
from optauction.formats.bids import fcc
from optauction.formats.bids.cats import read_cats
from optauction.formats.bids.price_list import read_price_list
from optauction.formats.bids.sats import is_sats, read_sats
from optauction.formats.documents import parse_json, parse_toml
from optauction.formats.draft import RawInstance
from optauction.formats.graphs.dimacs import read_dimacs
from optauction.formats.graphs.edge_list import from_edges, read_edge_list
from optauction.formats.graphs.graphml import read_graphml
from optauction.formats.graphs.matrix_market import read_matrix_market
from optauction.formats.graphs.metis import read_metis
from optauction.formats.graphs.through_networkx import is_node_link, read_gexf, read_gml, read_node_link
from optauction.formats.graphs.weighted_graph import as_market, from_networkx
from optauction.formats.instance import as_document
from optauction.formats.recognition import has_edge_headings, recognise, unrecognised
from optauction.formats.tables.bidders.bidder_table import read_bidder_table
from optauction.formats.tables.frames import frame_rows, is_frame
from optauction.formats.tables.rows import read_content
from optauction.formats.tables.side_tables import read_headed_edges
from optauction.formats.text import Reading

_BID_READERS = {"cats": read_cats, "prices": read_price_list}
_GRAPH_READERS = {
    "dimacs": read_dimacs,
    "pace": read_dimacs,
    "metis": read_metis,
    "edgelist": read_edge_list,
    "mtx": read_matrix_market,
    "graphml": read_graphml,
    "gml": read_gml,
    "gexf": read_gexf,
}


def read_object(source: object, options: dict[str, Any], reading: Reading) -> RawInstance:
    if is_frame(source):
        reading.format = "a DataFrame"
        return read_bidder_table(frame_rows(source), options, reading)
    if hasattr(source, "adj") and hasattr(source, "nodes"):
        reading.format = "a networkx graph"
        return as_market(from_networkx(source), options, reading)
    raise InputError(
        f"cannot load {shown(source)}; give a path, a networkx graph or a DataFrame, or use from_dict"
    )


def read_path(path: Path, options: dict[str, Any], reading: Reading) -> RawInstance:
    named = options.pop("format", None)
    if os.path.isdir(path):
        if named not in (None, "fcc"):
            raise InputError(f"this is a folder, not a {named} file; name a file in it")
        reading.format = "fcc"
        return _read_fcc(path, options, reading)
    content = read_content(path, reading)
    if isinstance(content, bytes) != (named == "xlsx") and named is not None:
        raise InputError(f"this is not a {named} file; leave --format out, or correct it")
    if isinstance(content, bytes):
        reading.format = "xlsx"
        return read_bidder_table(content, options, reading)
    name = reading.format = named or recognise(content, path.suffix, reading)
    if name == "fcc":
        raise InputError("this is one of the FCC's two constraint files; name the folder that holds both")
    if name == "toml":
        return RawInstance(as_document(parse_toml(content)))
    if name in ("json", "sats", "node-link"):
        return _read_json(parse_json(content), named, options, reading)
    if name in _BID_READERS:
        return _BID_READERS[name](content, reading)
    if name == "edgelist" and has_edge_headings(content, reading):
        return as_market(from_edges(read_headed_edges(content, reading)), options, reading)
    if name in _GRAPH_READERS:
        return as_market(_GRAPH_READERS[name](content), options, reading)
    return read_bidder_table(content, options, reading)


def _read_json(document: object, named: str | None, options: dict[str, Any], reading: Reading) -> RawInstance:
    if named == "sats" or is_sats(document):
        reading.format = "sats"
        return read_sats(document, options, reading)
    if named == "node-link" or is_node_link(document):
        reading.format = "node-link"
        return as_market(read_node_link(document), options, reading)
    if not named and not (isinstance(document, dict) and {"kind", "bidders"} & set(document)):
        raise unrecognised("this JSON has neither 'kind' nor 'bidders', so its format")
    return RawInstance(as_document(document))


def _read_fcc(folder: Path, options: dict[str, Any], reading: Reading) -> RawInstance:
    draft = fcc.read_fcc(folder, options.pop("channels", None), reading)
    if options.setdefault("bids", fcc.find_file(folder, fcc.BIDS)) is None:
        raise InputError(
            f"there are no bids; add {fcc.BIDS} with columns id and bid, or name one with --bids"
        )
    return draft
