"""A lock that the operating system lifts when its holder dies, so it is never stale."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from repackq import notices
from repackq.errors import InputError


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Holds `file` for the length of the block, or raises `InputError` if another run does."""
    try:
        handle = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        if error.errno not in (errno.EROFS, errno.EACCES) or os.access(file.parent, os.W_OK):
            raise
        handle = None  # a read-only run can be read, and fails at its first write
    if handle is None:
        yield
        return
    try:
        try:
            _set_lock(handle, hold=True)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"{file.parent} is in use by a run that is still going; "
                "wait for it to end, or give another run_dir"
            ) from None
        except OSError as error:
            notices.warn(
                f"{file.parent} is on a file system without locks ({error.strerror}); "
                "make sure that only one process runs in it"
            )
        try:
            yield
        finally:
            with suppress(OSError):  # closing is not enough if a forked worker shares the handle
                _set_lock(handle, hold=False)
    finally:
        os.close(handle)


def _set_lock(handle: int, *, hold: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_NBLCK if hold else msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB if hold else fcntl.LOCK_UN)
