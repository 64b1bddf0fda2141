"""Writes files so that a crash or a full disk never destroys what was there before."""

import errno
import os
import stat
import uuid
from pathlib import Path

PathLike = str | os.PathLike[str]


def writable(path: PathLike) -> Path:
    """Return the path with `~` expanded, or raise if no file can be written there."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file in it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable. Choose another.")
    return path


def write_atomically(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file atomically.

    An existing file is replaced only by a complete new one, which has reached the disk.
    """
    path = writable(path).resolve()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            if path.exists():
                _copy_permissions(path, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.add_note(f"{path} was not written. Any earlier file of that name is unchanged.")
        raise
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's mode and, as far as is permitted, its owner and group."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if (status.st_uid, status.st_gid) != (new.stat().st_uid, new.stat().st_gid):
        try:
            os.chown(new, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
        except PermissionError:  # another group must not gain what this one was given
            mode &= ~stat.S_IRWXG
    new.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """Flush a folder's entries to disk, so that a power cut cannot undo a renaming in it.

    It does nothing where that is impossible, as on Windows and some network disks.
    """
    if os.name == "nt" or not os.access(folder, os.R_OK):
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
