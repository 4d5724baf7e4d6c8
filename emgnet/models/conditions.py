"""The conditions of the signal that a network is trained under, each with a discriminant of its own."""

LOST_GROUPS = 3

SEEN = ("clean", "faint noise", "noise", "loud white noise", "loud pink noise", "slowed")
"""A network tells these apart by itself, in each window."""

HINTS = ("between", *(f"lost {group + 1}" for group in range(LOST_GROUPS)))
"""The tracker tells it of these: a ring between two places, and a stand-in in some part of the channels."""

CONDITIONS = SEEN + HINTS
