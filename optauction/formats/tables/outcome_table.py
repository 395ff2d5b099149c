"""An outcome as CSV, with a row for each bidder."""

from optauction.formats.writing import csv_text
from optauction.mechanism.display import channels_text
from optauction.mechanism.outcome import Outcome

_ALWAYS = ("id", "wins", "virtual_value", "allocation", "payment", "payment_exact")
_BY_KIND = {
    "interference": ("alternative", "channels"),
    "bandwidth": ("payment_error", "bandwidth"),
    "online": ("channels",),
}


def outcome_csv(outcome: Outcome) -> str:
    """A payment that was not established is an empty cell."""
    header = [*_ALWAYS, *_BY_KIND.get(outcome.kind, ())]
    entries = [
        entry | {"wins": str(entry["wins"]).lower(), "channels": channels_text(entry.get("channels"))}
        for entry in outcome.to_dict()["bidders"]
    ]
    return csv_text(header, ([entry.get(name) for name in header] for entry in entries))
