"""Arrays as long as a recording, mapped from files without holding a file descriptor.

Before Python 3.13 every `mmap.mmap`, and so every `np.memmap`, keeps one open, and a process often gets
only 256 or 1024. The system call itself needs none once it has returned.
"""

import ctypes
import functools
import math
import mmap
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

MAX_MAPS = 40_000  # Linux allows a process 65,530, and the memory allocator needs some.
BLOCK = 2**15  # rows that are worked on at a time
IN_MEMORY = 2**19  # bytes; a smaller array is not worth a file

_alive: "weakref.WeakSet[_Pages]" = weakref.WeakSet()


@functools.cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return libc


class _Pages:
    """A mapped file, unmapped when the last array that views it is gone."""

    def __init__(self, descriptor: int, writable: bool) -> None:
        size = os.fstat(descriptor).st_size
        access = mmap.PROT_READ | mmap.PROT_WRITE * writable
        address = _libc().mmap(None, size, access, mmap.MAP_SHARED, descriptor, 0)
        if address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        data = (address, not writable)
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": data}
        weakref.finalize(self, _libc().munmap, address, size).atexit = False
        _alive.add(self)


def map_file(path: Path) -> np.ndarray:
    """The file's bytes as a read-only uint8 array, read from disk as they are touched."""
    with path.open("rb") as file:
        return _map(file) if len(_alive) < MAX_MAPS else np.frombuffer(file.read(), dtype=np.uint8)


def _map(file: IO[bytes], writable: bool = False) -> np.ndarray:
    if os.name != "posix":  # Windows maps through handles, of which there are millions.
        return np.asarray(np.memmap(file, mode="r+" if writable else "r"))
    return np.asarray(_Pages(file.fileno(), writable))


def cache_folder() -> Path:
    """`$EMGNET_CACHE_DIR`, else `emgnet` in the user's cache folder."""
    if chosen := os.environ.get("EMGNET_CACHE_DIR"):
        return Path(chosen).expanduser()
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual).expanduser() / "emgnet"


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """As `np.zeros`. Its nameless file lies beside the cache if there is one, as `/tmp` may be memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= IN_MEMORY or len(_alive) >= MAX_MAPS:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile(dir=cache_folder() if cache_folder().is_dir() else None) as file:
            # Written out, because a full disk would end the process on touching a hole in a mapped file.
            for start in range(0, size, IN_MEMORY):
                file.write(bytes(min(IN_MEMORY, size - start)))
            file.flush()
            return _map(file, writable=True).view(dtype).reshape(shape)
    except OSError:
        return np.zeros(shape, dtype)


def blocks(length: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK) for start in range(0, length, BLOCK))
