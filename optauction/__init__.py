"""The exact reference oracle for truthful spectrum auctions."""

from importlib import import_module
from typing import TYPE_CHECKING

from optauction import moved
from optauction.version import __version__

if TYPE_CHECKING:
    from optauction.analysis.auditing import assert_truthful, audit
    from optauction.analysis.critical import critical_payments
    from optauction.analysis.derivation import derive
    from optauction.analysis.exporting import export
    from optauction.analysis.generators import generate
    from optauction.analysis.plots import plot
    from optauction.analysis.review.checking import check
    from optauction.analysis.review.explaining import explain
    from optauction.analysis.simulation import simulate
    from optauction.bandwidth.auction import BandwidthAuction, BandwidthBidder
    from optauction.errors import InputError, MissingDependencyError, OptauctionError, SolverError
    from optauction.formats.instance import from_dict
    from optauction.formats.loading import load
    from optauction.formats.prior_files import prior
    from optauction.interference.auction import Alternative, InterferenceAuction, InterferenceBidder
    from optauction.mechanism.bidders import Auction
    from optauction.mechanism.outcome import Batch, BidderOutcome, Outcome
    from optauction.models import from_model
    from optauction.online.auction import OnlineAuction, OnlineBidder
    from optauction.online.live import open_auction
    from optauction.overselling.auction import OversellingAuction, OversellingBidder
    from optauction.priors.base import Prior
    from optauction.proofs.checker import Verdict
    from optauction.solving import formulate, solve, solve_batch
    from optauction.verifying import verify

moved.install()

# Names load on first use, so that `--help` and the proof checker never import a solver.
_MODULES = {
    "analysis.auditing": ("assert_truthful", "audit"),
    "analysis.critical": ("critical_payments",),
    "analysis.derivation": ("derive",),
    "analysis.exporting": ("export",),
    "analysis.generators": ("generate",),
    "analysis.plots": ("plot",),
    "analysis.review.checking": ("check",),
    "analysis.review.explaining": ("explain",),
    "analysis.simulation": ("simulate",),
    "bandwidth.auction": ("BandwidthAuction", "BandwidthBidder"),
    "errors": ("InputError", "MissingDependencyError", "OptauctionError", "SolverError"),
    "formats.instance": ("from_dict",),
    "formats.loading": ("load",),
    "formats.prior_files": ("prior",),
    "interference.auction": ("Alternative", "InterferenceAuction", "InterferenceBidder"),
    "mechanism.bidders": ("Auction",),
    "mechanism.outcome": ("Batch", "BidderOutcome", "Outcome"),
    "models": ("from_model",),
    "online.auction": ("OnlineAuction", "OnlineBidder"),
    "online.live": ("open_auction",),
    "overselling.auction": ("OversellingAuction", "OversellingBidder"),
    "priors.base": ("Prior",),
    "proofs.checker": ("Verdict",),
    "solving": ("formulate", "solve", "solve_batch"),
    "verifying": ("verify",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}
__all__ = [
    "Alternative",
    "Auction",
    "BandwidthAuction",
    "BandwidthBidder",
    "Batch",
    "BidderOutcome",
    "InputError",
    "InterferenceAuction",
    "InterferenceBidder",
    "MissingDependencyError",
    "OnlineAuction",
    "OnlineBidder",
    "OptauctionError",
    "Outcome",
    "OversellingAuction",
    "OversellingBidder",
    "Prior",
    "SolverError",
    "Verdict",
    "__version__",
    "assert_truthful",
    "audit",
    "check",
    "critical_payments",
    "derive",
    "explain",
    "export",
    "formulate",
    "from_dict",
    "from_model",
    "generate",
    "load",
    "open_auction",
    "plot",
    "prior",
    "simulate",
    "solve",
    "solve_batch",
    "verify",
]


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'optauction' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"optauction.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
