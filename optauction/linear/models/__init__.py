"""Between Pyomo models and auctions: building models, reading them exactly, and finding their edits."""
