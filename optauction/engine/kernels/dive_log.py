"""The words of a dive's log. Each entry is its kind, the number of words that follow, and those words."""

BOUND = 0  # pairs of a row and its multiplier
BRANCH = 1  # a variable, or some members of a group; the tree on side 1 comes next, then that on side 0
LEAF = 2
OPEN = 3  # a node that is handed back: its bound, the reason, and its box
POINT = 4  # the variables that are 1 in a point that meets all rows

# Besides POINT, for a node whose point has yet to be examined, the reasons are:
FRESH = 5  # the dive ended first
STUCK = 6  # it needs the tie rule, or more precision
