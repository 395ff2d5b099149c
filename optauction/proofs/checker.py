"""Checks a certificate against an instance. Nothing in the certificate is trusted."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import Any

from optauction import limits
from optauction.budget import Budget, OutOfTime, read_seconds
from optauction.errors import InputError, located, shown
from optauction.mechanism.bidders import Auction
from optauction.mechanism.outcome import Outcome
from optauction.proofs import bandwidth, interference, linear, overselling
from optauction.proofs.balls import ONE_AT_A_TIME, Imprecise
from optauction.proofs.case import CORE_MECHANISMS, Case, Findings, StatedOutcome
from optauction.proofs.claims import Misrounded, Refuted, Unproved, expect, expect_keys
from optauction.proofs.figures import Figures
from optauction.proofs.weights import Weights
from optauction.rationals import to_fraction

CERTIFICATE_FORMAT = 1


@dataclass(frozen=True)
class _Kind:
    """One kind's checker, with the keys that it understands beyond those that all kinds share."""

    check: Callable[[Case, Findings], None]
    mechanisms: tuple[str, ...]
    market_keys: str
    bidder_keys: str
    outcome_keys: str  # of each bidder
    evidence_keys: str


_KINDS = {
    "overselling": _Kind(
        overselling.check,
        mechanisms=("exact", "single-winner"),
        market_keys="rules",
        bidder_keys="transmit_probability",
        outcome_keys="",
        evidence_keys="least most floor sure order answers by_cases",
    ),
    "interference": _Kind(
        interference.check,
        mechanisms=("exact", *CORE_MECHANISMS),
        market_keys="channels interference cells domains conflicts positions caps reserve_prices rules",
        bidder_keys="demand alternatives total_channels channels_per_cell cell_count cells partial",
        outcome_keys="channels alternative",
        evidence_keys="parts variables",
    ),
    "linear": _Kind(
        linear.check,
        mechanisms=("exact", *CORE_MECHANISMS),
        market_keys="variables constraints cost source",
        bidder_keys="allocation alternatives",
        outcome_keys="alternative",
        evidence_keys="parts",
    ),
    "bandwidth": _Kind(
        bandwidth.check,
        mechanisms=("exact",),
        market_keys="bandwidth power noise rate_unit",
        bidder_keys="gain power",
        outcome_keys="bandwidth payment_error",
        evidence_keys="log_shares payments",
    ),
}


@dataclass(frozen=True)
class Verdict:
    """What `verify` found. It is true only if every claim of the certificate is proved.

    Parameters
    ----------
    failure : str or None
        The first false claim.
    unproved : tuple of str
        The claims that may hold, but have no proof.
    width : float
        The widest relative interval in which a number was enclosed; 0 where all is exact.
    mechanism, objective : str or None
        What the certificate says it is about. A proof for one says nothing about another.
    payments : bool
        Whether every payment was proved. A certificate made with ``payments=False`` is true without them.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> verdict = oa.verify(auction, oa.solve(auction, prove=True, payments=False))
    >>> bool(verdict), verdict.mechanism, verdict.objective, verdict.payments
    (True, 'exact', 'revenue', False)
    """

    failure: str | None = None
    unproved: tuple[str, ...] = ()
    width: float = 0.0
    mechanism: str | None = None
    objective: str | None = None
    payments: bool = False

    def __bool__(self) -> bool:
        return self.failure is None and not self.unproved

    def __str__(self) -> str:
        if self.failure is not None:
            return f"Refuted: {self.failure}."
        lines = [f"Unproved: {claim}." for claim in self.unproved]
        subject = f"the mechanism {self.mechanism!r} and the {self.objective} objective"
        if self.unproved:
            return "\n".join([*lines, f"The certificate is for {subject}."] if self.mechanism else lines)
        how = f"intervals of relative width at most {self.width:.1e}" if self.width else "exact arithmetic"
        covered = "the allocation and every payment" if self.payments else "the allocation but no payments"
        return f"Proved in {how}." + (f"\nThis covers {covered}, for {subject}." if self.mechanism else "")


def verify(
    auction: Auction,
    certificate: Mapping[str, Any] | Outcome | str | PathLike[str],
    time_limit: float | None = None,
) -> Verdict:
    """Check a certificate against its market, with no solver and no search.

    Parameters
    ----------
    auction : Auction or model
        The market that the certificate is said to be about.
    certificate : dict, path or Outcome
        A certificate, the file that holds it, or the outcome of ``solve(..., prove=True)``.
    time_limit : float, optional
        Seconds. Whatever is not checked by then is reported as unproved.

    Returns
    -------
    Verdict
        True if every claim is proved. It names the mechanism and the objective that the proof is for.

    Raises
    ------
    InputError
        If the certificate is malformed, or has a key that the checker does not know.

    Examples
    --------
    >>> import optauction as oa
    >>> auction = oa.load("models/overselling/two-users.toml")
    >>> certificate = oa.solve(auction, prove=True).certificate
    >>> print(oa.verify(auction, certificate, time_limit=60))
    Proved in exact arithmetic.
    This covers the allocation and every payment, for the mechanism 'exact' and the revenue objective.
    >>> certificate["outcome"]["bidders"][1].update(payment=1.0, payment_exact="1")
    >>> oa.verify(auction, certificate).failure
    "the payment of 'b' is 1.6, not 1.0 (exactly 1)"
    """
    if not isinstance(auction, Auction):
        raise InputError(f"{shown(auction)} is not an auction; make one with load(path) or from_dict(dict)")
    budget = Budget(read_seconds(time_limit))
    if isinstance(certificate, Outcome):
        if certificate.certificate is None:
            raise InputError("this outcome has no certificate; solve with prove=True")
        certificate = {**certificate.certificate, "outcome": claimed(restated(certificate, auction))}
    certificate, instance = loaded(certificate), auction.to_dict()
    with located("the certificate is malformed"):
        return examine(instance, certificate, _digest(instance), budget)


def loaded(certificate: Any) -> Any:
    if not isinstance(certificate, str | PathLike):
        return certificate
    from optauction.formats.documents import read_json

    return read_json(fspath(certificate), limits.CERTIFICATE_BYTES)


def fingerprint(auction: Auction) -> str:
    return _digest(auction.to_dict())


def _digest(instance: Mapping[str, Any]) -> str:
    if instance["kind"] == "linear":  # its source is only a hint, which says nothing about the market
        instance = {key: value for key, value in instance.items() if key != "source"}
    text = json.dumps(instance, separators=(",", ":"), sort_keys=True)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()


def claimed(outcome: Outcome) -> dict[str, Any]:
    """The part of an outcome that a certificate vouches for."""
    blanks: dict[str, Any] = {"guarantee": "none", "measures": {}, "notes": (), "stats": {}}
    return replace(outcome, **blanks).to_dict()


def restated(outcome: Outcome, auction: Auction) -> Outcome:
    """An edited interference model's outcome is proved as its linear auction's, less the channels."""
    if (outcome.kind, auction.kind) != ("interference", "linear"):
        return outcome
    return replace(
        outcome, kind="linear", bidders=tuple(replace(row, channels=None) for row in outcome.bidders)
    )


def examine(
    instance: Mapping[str, Any], certificate: Any, digest: str, budget: Budget, own: bool = False
) -> Verdict:
    """`own` marks a solver's check of its own answer, where a misrounded near-tie counts as unproved."""
    version = expect(certificate, dict, "its top level").get("format")
    if type(version) is not int or version != CERTIFICATE_FORMAT:
        raise InputError(
            f"its format is {shown(version)}, and this version reads format {CERTIFICATE_FORMAT}; "
            "pass a file that --prove wrote, or upgrade optauction"
        )
    expect_keys(certificate, ("format", "instance", "outcome", "evidence"), "its top level")
    if expect(certificate.get("instance"), str, "instance") != digest:
        return Verdict(failure="the certificate is of another instance; check the file and its input options")
    if instance["kind"] not in _KINDS:
        return Verdict(failure=f"no certificate covers {instance['kind']} auctions")
    with ONE_AT_A_TIME:
        examination = _Examination(instance, certificate, budget, own)
        verdict = examination.judge(prefer_floats=False)
        # Without `stand_ins`, a certificate does not say whether its solver found a rational weight exactly.
        if not verdict and examination.floats_differ and "stand_ins" not in certificate["evidence"]:
            return examination.judge(prefer_floats=True) or verdict
        return verdict


class _Examination:
    def __init__(self, instance: Mapping[str, Any], certificate: Any, budget: Budget, own: bool) -> None:
        self._instance, self._certificate, self._budget, self._own = instance, certificate, budget, own
        self._kind = _KINDS[instance["kind"]]
        self._subject = Verdict()
        self.floats_differ = False

    def judge(self, prefer_floats: bool) -> Verdict:
        findings = Findings()
        try:
            case = self._open(prefer_floats)
            try:
                self._kind.check(case, findings)
            except OutOfTime:
                findings.unproved.append("the time limit came before the check was done")
            except Unproved as gap:
                findings.unproved.append(str(gap))
            except Imprecise:
                findings.unproved.append("an enclosure is unbounded")
            figures = Figures(case, findings)
            figures.check()
        except Refuted as failure:
            if self._own and isinstance(failure, Misrounded):
                return replace(self._subject, unproved=(f"every claim, since rounding misled: {failure}",))
            return replace(self._subject, failure=str(failure))
        except OutOfTime:
            late = "every claim: the time limit came before the numbers were checked"
            return replace(self._subject, unproved=(late,))
        except Unproved as gap:
            return replace(self._subject, unproved=(f"every claim: {gap}",))
        paid = figures.paid and not findings.unproved
        return replace(self._subject, unproved=tuple(findings.unproved), width=figures.width, payments=paid)

    def _open(self, prefer_floats: bool) -> Case:
        instance, kind, entries = self._instance, self._kind, self._instance["bidders"]
        keys = ("stand_ins", *kind.evidence_keys.split())
        evidence = expect_keys(self._certificate.get("evidence"), keys, "the evidence")
        outcome = StatedOutcome(self._certificate.get("outcome"), kind.outcome_keys.split(), self._budget)
        if outcome.kind != instance["kind"] or [b.id for b in outcome.bidders] != [e["id"] for e in entries]:
            raise Refuted("the outcome does not list this auction's bidders")
        _check_subject(kind, entries, outcome)
        self._subject = Verdict(mechanism=outcome.mechanism, objective=outcome.objective)
        # A rule that the checker cannot read must not be proved away.
        unread = instance.keys() - {"format", "kind", "bidders", *kind.market_keys.split()}
        unread |= set().union(*entries) - {"id", "bid", "prior", "reserve", *kind.bidder_keys.split()}
        if unread:
            raise Unproved(f"the checker does not know the instance's key {shown(min(unread))}")
        stated, stand_ins = [row.virtual_value for row in outcome.bidders], evidence.get("stand_ins", {})
        weights = Weights(entries, outcome.objective, stated, stand_ins, self._budget, prefer_floats)
        self.floats_differ = weights.floats_differ
        return Case(instance, weights, outcome, evidence, self._budget)


def _check_subject(kind: _Kind, bidders: Sequence[Mapping[str, Any]], outcome: StatedOutcome) -> None:
    """Refutes a mechanism or an objective that is not defined for this market."""
    if outcome.mechanism not in kind.mechanisms or outcome.objective not in ("welfare", "revenue"):
        raise Refuted(f"no certificate covers {shown(outcome.mechanism)} for {shown(outcome.objective)} here")
    is_revenue = outcome.objective == "revenue"
    if is_revenue and outcome.is_core:
        raise Refuted("core prices always have the welfare objective")
    for bidder in bidders:
        if is_revenue and "prior" not in bidder:
            raise Refuted(f"no certificate covers the revenue objective: {shown(bidder['id'])} has no prior")
        if any("bid" in option for option in bidder.get("alternatives", ())):
            if is_revenue:
                raise Refuted(
                    "the revenue objective needs one bid for each bidder, and an alternative has its own"
                )
            if to_fraction(bidder.get("reserve", 0), "a reserve"):
                raise Refuted("a reserve needs one bid for its bidder, and an alternative has its own")
