"""Batches on small markets: the allocations are listed once, and all rows of bids are priced in arrays."""
