"""The search for large sparse programs, which solves small regions and prices all else by the root's LP."""
