"""A running likelihood of what has happened to the electrodes, and the repair of each window that follows.

window -> statistics -> reference (how they looked in training) -> tracker (evidence) -> repair -> model
"""

from emgnet.models.tracker.tracker import Tracker

__all__ = ["Tracker"]
