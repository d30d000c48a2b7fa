"""The folders that keep compiled libraries from one run to the next.

Each form or kernel has a folder with a lock and a checksum. The checksum is written last, so it
fails for a compilation that was interrupted as well as for a library that was damaged later. Both
must go: FFCx would wait for the first to end, and loading the second kills the process.
"""

import atexit
import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from dolfinx import jit

T = TypeVar("T")

_BUILT_FILES = "lib*"  # FFCx's files are named so, and our kernels too
_kept_privately: set[str] = set()  # the names for which the shared cache has failed


def build_in_cache(key: bytes, build: Callable[[Path], T]) -> T:
    """Call `build` on the key's folder, or on a private one if anything fails there.

    Args:
        build: Loads a library from the folder, and first compiles it if it is not there.
    """
    name = hashlib.sha256(key).hexdigest()[:24]
    if name not in _kept_privately:
        # A full disk comes up as many kinds of error. Any other cause will come up again below.
        with suppress(Exception):
            return _build_in(_shared_folder() / name, build, needs_lock=True)
    result = _build_in(_private_folder() / name, build, needs_lock=False)
    _kept_privately.add(name)
    return result


def _build_in(folder: Path, build: Callable[[Path], T], needs_lock: bool) -> T:
    folder.mkdir(parents=True, exist_ok=True)
    if os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0):
        raise PermissionError(f"{folder.parent} is on a file system that is mounted noexec")
    with (folder / "lock").open("a") as lock:  # which ends with its process, however that ends
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # some file systems of clusters have no locks
            if needs_lock:
                raise
        _clear_if_damaged(folder)
        try:
            result = build(folder)
            if not _is_intact(folder):
                (folder / "checksum").write_bytes(_checksum(folder))
        except Exception:
            _clear_if_damaged(folder)  # to give the room back
            raise
        return result


def _clear_if_damaged(folder: Path) -> None:
    if not _is_intact(folder):
        for path in folder.glob(_BUILT_FILES):
            path.unlink()


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _checksum(folder)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    """A digest of the names of all built files, and of the contents of the libraries."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob(_BUILT_FILES)):
        digest.update(path.name.encode())
        if path.suffix == ".so":
            digest.update(path.read_bytes())
    return digest.hexdigest().encode()


def _shared_folder() -> Path:
    """Our folder beside FFCx's usual cache, or inside a cache that the user has chosen."""
    chosen = Path(jit.get_options()["cache_dir"]).absolute()
    return (chosen.parent if chosen.name == "fenics" else chosen) / "sgemorley"


@cache
def _private_folder() -> Path:
    """A temporary folder, which is removed when the process ends."""
    folder = tempfile.mkdtemp(prefix="sgemorley-forms-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
