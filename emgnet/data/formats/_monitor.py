"""What sketches print and serial monitors save: a stamp before each line, and a name before each value."""

import re
from collections import Counter
from collections.abc import Sequence

from emgnet.data.formats._dialect import is_filled
from emgnet.data.formats.table import NUMBER

_TIME = r"\d\d?:\d\d:\d\d[.,:]\d+"
_STAMP = re.compile(rf"\s*(?:({_TIME}) ?-?>|\[(?:[\d-]+ )?({_TIME})\]) ?")  # Arduino, PlatformIO, minicom
_TAG = re.compile(r"[A-Za-z][\w ]{0,20}[:=] *(?=[+-]?[\d.]+[,;\t ]+[+-]?\d)")  # as in `EMG: 512,498`
_PAIR = re.compile(
    r"\s*>?(?:([^\W\d][\w .()/\[\]-]{0,40}?) *[:=]\s*([^\s,;|]+)(?: [mµu]?V\b)?"  # a:1, EMG 1 = 0.5 mV
    r"|([A-Za-z]{1,3})([+-]?\d+(?:\.\d+)?)(?![\w.:=]))[\s,;|]*"  # a0.63
)
_SAMPLE = 120  # lines


class Monitor:
    """Rewrites such lines as plain rows. It learns their form from the last of `lines`.

    `stamped` lines start with a time of day. Where the values have `names`, rows get tabs between them.
    """

    def __init__(self, lines: Sequence[str]) -> None:
        sample = [line[:10_000] for line in lines[-_SAMPLE:] if is_filled(line)]
        self.stamped = sum(bool(_STAMP.match(line)) for line in sample) > len(sample) / 2
        sample = [_after(_STAMP, line) for line in sample]
        tags = Counter(found[0] for line in sample if (found := _TAG.match(line)))
        self._tag = next((tag for tag, count in tags.most_common(1) if count > max(len(sample) / 2, 2)), "")
        self.names, self._in_turns = _names(sample)
        self._held: list[str] = []  # the values so far of a row that comes in turns

    def rewrite(self, lines: Sequence[str]) -> tuple[Sequence[str], list[str], dict[int, str]]:
        """A line and a stamp for each line, and what is wrong with some, by index. `#` fills for no row."""
        stamps: list[str] = []
        if self.stamped:
            found = (_STAMP.match(line) for line in lines)
            stamps = [re.sub(r"(:\d\d:\d\d):", r"\1.", m[1] or m[2]) if m else "" for m in found]
            lines = [_after(_STAMP, line) for line in lines]
        if self._tag:
            lines = [line.removeprefix(self._tag) for line in lines]
        if not self.names:
            return lines, stamps, {}
        rows, faults = ["#"] * len(lines), {}
        for index, line in enumerate(lines):
            if not is_filled(line):
                continue
            names, values = _pairs(line)
            due = self.names[len(self._held) :][: 1 if self._in_turns else None]
            if names == due:
                self._held += values
            else:
                faults[index] = f"{line[:40]!r} does not give {', '.join(due)}"
                self._held = values if self._in_turns and names == self.names[:1] else []
            if len(self._held) == len(self.names):
                rows[index], self._held = "\t".join(self._held), []
        return rows, stamps, faults


def _after(prefix: re.Pattern[str], line: str) -> str:
    return line[found.end() :] if (found := prefix.match(line)) else line


def _pairs(line: str) -> tuple[tuple[str, ...], list[str]]:
    """The names and values of a line that holds nothing else."""
    names, values, reached = [], [], 0
    while reached < len(line):
        if not (found := _PAIR.match(line, reached)):
            return (), []
        names.append(found[1] or found[3])
        values.append(found[2] or found[4])
        reached = found.end()
    return tuple(names), values


def _names(sample: list[str]) -> tuple[tuple[str, ...], bool]:
    """The names that most lines have, or that take turns, one to a line."""
    pairs = [names for names, values in map(_pairs, sample) if any(map(NUMBER.fullmatch, values))]
    counts = Counter(pairs)
    forms = [names for names, count in counts.items() if count >= max(2, max(counts.values()) / 2)]
    if sum(counts[names] for names in forms) <= len(sample) / 2:
        return (), False
    if len(forms) == 1 or any(len(names) > 1 for names in forms):
        return counts.most_common(1)[0][0], False
    cycle = [name for (name,) in forms]
    first = cycle.index(min(cycle))  # wherever in the cycle the port was opened
    return tuple(cycle[first:] + cycle[:first]), True
