"""From an allocation problem to its truthful auction. docs/architecture.md shows the way through."""
