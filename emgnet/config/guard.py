"""Where a checkpoint may import from. It names its stages' classes, and to import a module is to run it."""

import os
import site
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from emgnet.errors import InputError

_lent: set[Path] = set()
"""The working directories that are on `sys.path` on emgnet's account."""


def lend_working_directory(started_by_emgnet: bool) -> None:
    """Let the user's config name a module in the working directory, but not a checkpoint.

    Args:
        started_by_emgnet: This is `python -m emgnet` or a launcher's worker. If the directory is on the
            path already, that was not the user's choice.
    """
    here = Path.cwd().resolve()
    if here not in _resolved(sys.path):
        sys.path.append(str(here))
        _lent.add(here)
    elif started_by_emgnet:
        _lent.add(here)


@contextmanager
def guarded(checkpoint: Path) -> Iterator[None]:
    """Refuse, before it runs, any module from the checkpoint's run folder or from a lent directory."""
    guard = _Guard(checkpoint)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), guard)
    try:
        yield
    finally:
        sys.meta_path.remove(guard)


@dataclass(eq=False)
class _Guard:
    """A finder that finds nothing. It sees each import that has to run a file, indirect ones too."""

    checkpoint: Path
    thread: int = field(default_factory=threading.get_ident)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> None:
        spec = PathFinder.find_spec(name, path) if threading.get_ident() == self.thread else None
        if spec is None or spec.origin is None:
            return
        file = Path(spec.origin)
        root = file.parents[name.count(".") + (spec.submodule_search_locations is not None)].resolve()
        self._check(name.partition(".")[0], file.parent.resolve() / file.name, root)

    def _check(self, package: str, file: Path, root: Path) -> None:
        """`file` belongs to the top-level `package`, which lies in `root`."""
        fold = self.checkpoint.parent.resolve()
        run = fold.parents[1] if fold.parent.name == "folds" else fold
        is_running = getattr(sys.modules.get(package), "__file__", None) is not None
        accepted = root / package if is_running else root if _was_chosen(root) else None
        if not file.is_relative_to(run):
            if accepted is None and root in _lent:
                raise self._refusal(file, "the working directory", root)
        # To accept a folder is not to accept each run that is unpacked below it.
        elif not ((accepted and accepted.is_relative_to(run)) or root in _site() or run in _python_path()):
            raise self._refusal(file, "its own run folder", root if root.is_relative_to(run) else run)

    def _refusal(self, file: Path, place: str, folder: Path) -> InputError:
        return InputError(
            f"{self.checkpoint} would run {file}, from {place}. If you trust that code, add {folder} to "
            "PYTHONPATH; in Python, you can also import the module first."
        )


def _was_chosen(folder: Path) -> bool:
    """Whether somebody asked for this entry of the path. Python adds the script's folder, or else `.`."""
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    unasked = {Path.cwd().resolve(), Path(script).parent.resolve(), *_lent}
    return folder not in unasked or folder in _python_path() | _site() | _editable()


def _python_path() -> set[Path]:
    value = os.environ.get("PYTHONPATH")
    return _resolved(value.split(os.pathsep) if value else [])


def _site() -> set[Path]:
    return _resolved([*site.getsitepackages(), site.getusersitepackages()])


def _editable() -> set[Path]:
    """The folders that `pip install -e` has listed."""
    return {
        (file.parent / line).resolve()
        for folder in _site()
        for file in folder.glob("*.pth")
        for line in os.fsdecode(file.read_bytes()).splitlines()
        if line and not line.startswith(("#", "import"))
    }


def _resolved(entries: Sequence[str]) -> set[Path]:
    return {Path(entry).resolve() for entry in entries}
