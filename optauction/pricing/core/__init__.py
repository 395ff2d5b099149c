"""Core prices: the point of least revenue in the core that is nearest to VCG. docs/core.md defines them."""

from optauction.mechanism.terms import CORE_MECHANISMS, WEIGHTED_CORE

__all__ = ["CORE_MECHANISMS", "WEIGHTED_CORE"]
