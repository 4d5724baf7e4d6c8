"""The command that made a run, read back and varied: a shell line, or a call if the data came from Python."""

import ast
import shlex
from pathlib import Path

from emgnet.config.overrides import key_of
from emgnet.runs.run import Run


def is_from_python(run: Run) -> bool:
    return run.info.command.startswith("emgnet.")


def arguments(run: Run) -> list[str]:
    """What followed `emgnet train`; nothing if the command cannot be read."""
    try:
        if not is_from_python(run):
            return shlex.split(run.info.command)[2:]
        call = ast.parse(run.info.command, mode="eval").body
        return [str(ast.literal_eval(each)) for each in getattr(call, "args", ())]
    except (ValueError, SyntaxError):
        return []


def sibling(run: Run, suffix: str) -> Path:
    """A folder beside the run's, named after it."""
    folder = run.folder.resolve() if run.folder.name in ("", "..") else run.folder
    return folder.with_name(f"{folder.name}-{suffix}")


def varied(run: Run, out: Path, *changes: str, without: tuple[str, ...] = ()) -> str:
    """The run's command with these overrides. A new choice for a group drops that group's options.

    Args:
        without: More options or groups to put back to their defaults.
    """
    dropped = tuple(f"{key}." for key in ("out", "overwrite", *map(key_of, changes), *without))
    kept = [word for word in arguments(run) if not f"{key_of(word)}.".startswith(dropped)]
    words = [*kept, *changes, f"out={out}"]
    if is_from_python(run):
        return f"emgnet.train({', '.join(map(repr, words))}, dataset=dataset)"
    return shell("train", *words)


def shell(*words: str | Path) -> str:
    """An `emgnet` command, in which no path passes for an option."""
    safe = (f"./{word}" if isinstance(word, Path) and str(word)[0] == "-" else str(word) for word in words)
    return shlex.join(["emgnet", *safe])
