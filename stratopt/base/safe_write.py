"""Writes that leave either the whole new file or the old one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .checks import check_path
from .errors import InputError


def cannot_write(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another path.")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write, which then replaces `path` and takes over its permissions."""
    check_path("path", path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Name a file.")
        # What replaces a private file must be private from its first byte.
        temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        try:
            yield temporary
            seal(temporary, target)
            os.replace(temporary, target)
            flush_folder(target.parent)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def seal(draft: Path, earlier: Path) -> None:
    """Put a draft on the disk, with the permissions of the file that it follows."""
    with draft.open("r+b") as written:
        _copy_permissions(earlier, draft)
        os.fsync(written.fileno())


def _copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, if that exists and as far as we may."""
    if not old.exists():
        return
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
        if new.stat().st_gid != status.st_gid:  # another group gets what everyone has
            mode = (mode & ~stat.S_IRWXG) | ((mode & stat.S_IRWXO) << 3)
    with suppress(OSError):  # some file systems have no modes
        new.chmod(mode)


def flush_folder(folder: Path) -> None:
    """Write a folder's entries to disk, if the system can, so a rename outlasts a power cut."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
