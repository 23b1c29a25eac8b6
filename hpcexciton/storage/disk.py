"""What a cluster's file system can do, and what to say when it fails."""

import ctypes
import errno
import fcntl
import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_SPACE = "Free some space, or write elsewhere."
_RIGHTS = "Give -o a path in a folder that you can write to."
_LOCKS = "The file system has no locks: set HDF5_USE_FILE_LOCKING=FALSE."
_CURES = {
    errno.ENOSPC: _SPACE,
    errno.EDQUOT: _SPACE,
    errno.EFBIG: "Raise `ulimit -f`, or write to a file system that takes larger files.",
    errno.ENAMETOOLONG: "Give -o a shorter name.",
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT, errno.ENOTDIR), _RIGHTS),
}


def cause_and_cure(error: OSError) -> str:
    """HDF5 buries the system's error number in a long text."""
    buried = re.search(r"errno = (\d+)", str(error))
    number = error.errno or (int(buried[1]) if buried else 0)
    cure = _LOCKS if "unable to lock" in str(error).lower() else _CURES.get(number)
    return f"{os.strerror(number) if number else error}. {cure or 'Try another file system.'}"


def has_locks(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def appears(folder: Path, patience: float = 5.0) -> bool:
    """Whether a folder that another node has just made shows up here. NFS can lag."""
    deadline = time.monotonic() + patience
    while not folder.is_dir() and time.monotonic() < deadline:
        with suppress(OSError):
            os.listdir(folder.parent)  # refreshes the client's cache
        time.sleep(0.1)
    return folder.is_dir()


def claim(path: Path, size: int) -> None:
    """Reserve `size` bytes for a file, or where that cannot be done, see that they are free."""
    with path.open("r+b") as file:
        if _allocate(file.fileno(), size):
            return
        space, held = shutil.disk_usage(path), 512 * path.stat().st_blocks
        if space.total and space.free < size - held:  # some file systems report only zeros
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(size)


def _allocate(descriptor: int, size: int) -> bool:
    """Linux's own call. Where that is not supported, posix_fallocate would write every block."""
    libc = ctypes.CDLL(None, use_errno=True)
    if not hasattr(libc, "fallocate"):
        return False
    if libc.fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
        return True
    if (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(number, os.strerror(number))
    return False


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def commit(draft: Path, path: Path) -> None:
    """Move a draft over `path`, once it is on the disk."""
    sync(draft)
    draft.replace(path)
    with suppress(OSError):  # some file systems cannot sync a folder
        sync(path.parent)
