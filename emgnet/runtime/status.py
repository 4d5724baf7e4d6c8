"""What a file's tracker says about the electrodes: its codes, and each change in words."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

REASONS = (None, "gap", "contact", "level", "interference")
"""Why there is no decision, by the code in the state."""

ELECTRODE_STATES = ("ok", "lost contact", "reversed")

_REASON_WORDS = {
    "contact": "no decision, since electrodes have lost contact",
    "level": "no decision, since the level is far from that in training; check the units",
    "interference": "no decision, since interference drowns the signal",
}
_COUNTS = {
    0.5: "half an electrode",
    1: "one electrode",
    1.5: "one and a half electrodes",
    2: "two electrodes",
}
_GAIN_STEP_DB = 4.0


class Status(NamedTuple):
    reason: str | None
    turn: float
    electrodes: tuple[str, ...]
    gain_db: tuple[float, ...]

    @classmethod
    def read(cls, numbers: Mapping[str, Sequence[float]]) -> "Status":
        electrodes = tuple(ELECTRODE_STATES[round(code)] for code in numbers["electrodes"])
        reason = REASONS[round(numbers["reason"][0])]
        return cls(reason, numbers["turn"][0], electrodes, tuple(numbers["gain_db"]))


class Reporter:
    """Says what has changed since it last spoke, once the change has lasted `patience` steps."""

    def __init__(self, channels: Sequence[str], patience: int) -> None:
        self.channels, self.patience = channels, patience
        self.told = Status(None, 0.0, ("ok",) * len(channels), (0.0,) * len(channels))
        self.pending, self.waited = self.told, 0

    @property
    def is_settled(self) -> bool:
        """Whether no change is waiting to be told."""
        return self.pending == self.told

    def changes(self, status: Status) -> list[str]:
        status = self._worth_telling(status)
        self.waited = self.waited + 1 if status[:3] == self.pending[:3] else 1
        self.pending = status
        if status == self.told or self.waited < self.patience:
            return []
        old, self.told = self.told, status
        words = self._on_electrodes(old, status)
        if status.turn != old.turn:
            words.append(_on_turn(status.turn))
        if status.reason != old.reason:
            words.append(_REASON_WORDS.get(status.reason or "", "decisions resume"))
        return words

    def _worth_telling(self, status: Status) -> Status:
        if status.reason == "gap":  # the source of the samples reports those
            return self.told
        if status.reason and status.electrodes.count("lost contact") > len(self.channels) / 2:
            return self.told._replace(reason=status.reason)  # the reason says it all
        moved = [abs(new - old) for new, old in zip(status.gain_db, self.told.gain_db, strict=True)]
        return status if max(moved) >= _GAIN_STEP_DB else status._replace(gain_db=self.told.gain_db)

    def _on_electrodes(self, old: Status, new: Status) -> list[str]:
        words = []
        for name, before, now in zip(self.channels, old.electrodes, new.electrodes, strict=True):
            if now == "lost contact" != before:
                words.append(f"{name} has lost contact")
            elif before == "lost contact" != now:
                words.append(f"{name} has contact again")
            elif before != now:
                words.append(f"{name} is {'reversed' if now == 'reversed' else 'the right way round again'}")
        if new.gain_db != old.gain_db:
            moved = [abs(now - before) for now, before in zip(new.gain_db, old.gain_db, strict=True)]
            most = moved.index(max(moved))
            which = "all channels" if len(moved) > 1 and min(moved) > max(moved) / 2 else self.channels[most]
            words.append(f"the gain of {which} is corrected by {-new.gain_db[most]:+z.0f} dB")
        return words


def _on_turn(turn: float) -> str:
    if not turn:
        return "the band is back in its place"
    side = "higher" if turn > 0 else "lower"
    return f"the band is turned by {_COUNTS[abs(turn)]}, towards the {side} channels"
