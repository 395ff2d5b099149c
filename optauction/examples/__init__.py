"""The example markets that are installed with the package.

Each is a copy of its file in models/, and a test holds the two equal. Links would not survive every clone.
"""

from pathlib import Path

from optauction.errors import unknown

EXAMPLES = {
    "metro": "interference: six channels in the twelve districts of a city",
    "two-users": "overselling: one channel, and two users who transmit only sometimes",
    "three-links": "bandwidth: 20 MHz shared by three fading links",
    "arrivals": "online: channels that fall free over three periods",
    "shared-band": "linear: three links, of which one works only through a relay",
}


def example_text(name: str) -> str:
    """The instance, in TOML."""
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    return Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8")
