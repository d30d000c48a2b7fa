"""Writing files so that a failure leaves what was there before."""

import errno
import os
import resource
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from sgemorley.parallel import errors_on_every_rank, require_same
from sgemorley.threads import one_thread_at_a_time


@contextmanager
def staged(comm: MPI.Comm, path: Path) -> Iterator[Path]:
    """Yield a path of the same name in a scratch folder, whose contents then move beside `path`.

    If `path` is a symbolic link, its target takes its place.
    """
    require_same(comm, path, "The output paths")
    scratch = None
    with one_thread_at_a_time(comm), ExitStack() as cleanup:
        with writing(comm, path):
            path = _followed(path)
            if comm.rank == 0:
                _require_replaceable(path)
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.mkdtemp(prefix=".sgemorley-", dir=path.parent)
                cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        folder = Path(comm.bcast(scratch))
        with writing(comm, path):
            (folder / "new").mkdir(exist_ok=True)  # fails on a rank that cannot see the folder
        yield folder / "new" / path.name
        comm.barrier()
        with writing(comm, path):
            if comm.rank == 0:
                _move_into_place(folder, path)


@contextmanager
def writing(comm: MPI.Comm, path: Path) -> Iterator[None]:
    """Turn a writer's failure on any rank into an OSError on all."""
    with errors_on_every_rank(comm), _explained(path):
        yield


def require_room(path: Path, size: int, allocate: bool) -> None:
    """Raise OSError unless this process may write `size` bytes and, with `allocate`, they fit."""
    if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < size:
        raise OSError("it would exceed the limit on the size of files")
    if not allocate:
        return
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        elif shutil.disk_usage(path).free < size:
            raise OSError("the disk is full")
    path.unlink()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        if _is_disk_full(path, error):
            advice = "the disk is full. Make room, or choose a path on another disk."
        else:
            advice = f"{error}. Choose a path that can be written."
        raise OSError(f"Cannot write {path}: {advice}") from error


def _is_disk_full(path: Path, error: Exception) -> bool:
    """Whether a write failed for lack of room. DOLFINx's errors do not tell."""
    if (code := getattr(error, "errno", None)) is not None:
        return code in (errno.ENOSPC, errno.EDQUOT)
    try:
        disk = shutil.disk_usage(path.parent)
    except OSError:
        return False
    return disk.total > 0 and disk.free == 0


def _followed(path: Path) -> Path:
    """Where a chain of symbolic links ends. That file need not exist yet."""
    if not path.is_symlink():
        return path
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError("it is a symbolic link that leads in a circle")
    return target


def _require_replaceable(path: Path) -> None:
    # A .bp result is a folder. Any other folder of that name holds the user's own files.
    if path.is_dir() and not (path.suffix == ".bp" and _holds_only_adios_files(path)):
        raise IsADirectoryError("it is a folder that holds something else")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError("it is not a regular file")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")


def _holds_only_adios_files(folder: Path) -> bool:
    return all(
        entry.name.split(".")[0] in ("data", "md", "mmd", "profiling") for entry in folder.iterdir()
    )


def _move_into_place(folder: Path, path: Path) -> None:
    """Move all new files or none, with the one that names the others last."""
    (folder / "old").mkdir()
    moves = []
    for new in sorted((folder / "new").iterdir(), key=lambda entry: entry.name == path.name):
        target = _followed(path.parent / new.name)
        _require_replaceable(target)
        if target.exists():
            moves.append((target, folder / "old" / new.name))
        moves.append((new, target))
    done = []
    try:
        for source, target in moves:
            shutil.move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            shutil.move(target, source)
        raise
