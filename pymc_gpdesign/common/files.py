"""Writing files so that a crash or a full disk never costs what was there before."""

import os
import uuid
from pathlib import Path

PathLike = str | os.PathLike[str]


def writable(path: PathLike) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file in it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable. Choose another.")
    return path


def replace_whole(path: PathLike, content: bytes | memoryview) -> None:
    """An existing file is replaced only by a complete new one, which has reached the disk."""
    path = writable(path).resolve()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.add_note(f"{path} was not written. Any earlier file of that name is unchanged.")
        raise
    finally:
        partial.unlink(missing_ok=True)
