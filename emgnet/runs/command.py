"""Variations of the command that made a run: a shell line, or a call if the data came from Python."""

import shlex
from pathlib import Path

from emgnet.config.overrides import command, key_of
from emgnet.runs.run import Run


def sibling(run: Run, suffix: str) -> Path:
    """A folder beside the run's, named after it."""
    folder = run.folder.resolve() if run.folder.name in ("", "..") else run.folder
    return folder.with_name(f"{folder.name}-{suffix}")


def varied(run: Run, out: Path, *changes: str, without: tuple[str, ...] = ()) -> str:
    """The run's command with these overrides. A new choice for a group drops that group's options.

    Of a run that stores no overrides, it is a comment that says what to change.

    Args:
        without: More options or groups to put back to their defaults.
    """
    dropped = dict.fromkeys([*map(key_of, changes), *without, "out"])
    added = [*changes, f"out={out}"]
    if run.info.overrides is None:
        keys = ", ".join(key for key in dropped if key.partition(".")[0] in run.config)
        return f"# Repeat its command without its options for {keys}, and add: {shlex.join(added)}"
    starts = tuple(f"{key}." for key in (*dropped, "overwrite"))
    kept = [word for word in run.info.overrides if not f"{key_of(word)}.".startswith(starts)]
    if "from_python" in run.config.get("data", {}):
        return f"emgnet.train({', '.join(map(repr, kept + added))}, dataset=dataset)"
    return command(kept + added, run.info.config_dir)


def shell(*words: str | Path) -> str:
    """An `emgnet` command, in which no path passes for an option."""
    safe = (f"./{word}" if isinstance(word, Path) and str(word)[0] == "-" else str(word) for word in words)
    return shlex.join(["emgnet", *safe])
