"""Changes to a set of files, prepared beside them and then made by renaming."""

import errno
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pyomo_dopf.base.errors import InputError

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40
# So many characters of a name leave room for a draft's ending, at four bytes each.
_NAME_LENGTH = 48


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def _beside(file: Path) -> Path:
    return file.with_name(f".{file.name[:_NAME_LENGTH]}.{secrets.token_hex(6)}.tmp")


def _descriptor(path: Path) -> int | None:
    """The open file of this process that a path such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if (found := _DESCRIPTOR.fullmatch(str(path))) and found[1] in (None, str(os.getpid())):
            return int(found[2])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether a path is a pipe, a device or an open descriptor, which cannot be replaced."""
    with suppress(OSError):
        if _descriptor(path) is not None:
            return True
        return stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR)
    return False


def _send(path: Path, content: bytes) -> None:
    if (number := _descriptor(path)) in (1, 2):
        # What was printed comes first.
        (sys.stdout if number == 1 else sys.stderr).flush()
    # Opening a descriptor anew would lose its place in a file that the shell has redirected to.
    with os.fdopen(os.open(path, os.O_WRONLY) if number is None else os.dup(number), "wb") as out:
        out.write(content)


@dataclass
class _Change:
    """`draft` takes the place of `file`, which the user calls `path`. None removes it."""

    path: Path
    file: Path
    draft: Path | None
    backup: Path | None = None

    def back_up(self) -> None:
        if os.path.lexists(self.file):
            self.backup = _beside(self.file)
            try:
                os.link(self.file, self.backup, follow_symlinks=False)
            except (OSError, NotImplementedError):  # Not every file system has hard links.
                shutil.copy2(self.file, self.backup, follow_symlinks=False)

    def make(self) -> None:
        if self.draft is None:
            self.file.unlink(missing_ok=True)
        else:
            self.draft.replace(self.file)

    def undo(self) -> None:
        # A backup that cannot be put back is the only copy, and must not be discarded.
        backup, self.backup = self.backup, None
        if backup is None:
            self.file.unlink(missing_ok=True)
        elif os.path.lexists(self.file) and os.path.samestat(backup.lstat(), self.file.lstat()):
            backup.unlink()
        else:
            backup.replace(self.file)


class Drafts:
    """Nothing changes before `commit`. `discard` must follow, whatever happened."""

    def __init__(self) -> None:
        self._changes: list[_Change] = []
        self._streams: list[tuple[Path, bytes]] = []
        self._new_folders: list[Path] = []
        self._old_folders: list[Path] = []

    def write(self, path: Path, content: bytes) -> None:
        """Prepare a file's new content."""
        with _naming(path):
            if is_stream(path):
                self._streams.append((path, content))
                return
            file = Path(os.path.realpath(path))
            try:
                old = file.stat()
            except FileNotFoundError:
                old = None
                self._new_folders += [each for each in file.parents[::-1] if not each.exists()]
                file.parent.mkdir(parents=True, exist_ok=True)
            if old and stat.S_ISDIR(old.st_mode):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            self._changes.append(_Change(path, file, draft := _beside(file)))
            # The draft of a private file is never open to others.
            mode = 0o600 if old else 0o666
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if old:
                _inherit(draft, old)

    def remove(self, path: Path) -> None:
        """Prepare to remove a regular file, or the link to one."""
        with _naming(path):
            if path.is_file() and not is_stream(path):
                self._changes.append(_Change(path, path, None))

    def remove_if_empty(self, folder: Path) -> None:
        """Prepare to remove a directory, if the changes leave nothing in it."""
        self._old_folders.append(folder)

    def commit(self) -> None:
        """Make every change, or put back what was there. What a pipe has taken stays sent."""
        can_fail_halfway = len(self._changes) > 1
        for change in self._changes if can_fail_halfway else ():
            with _naming(change.path):
                change.back_up()
        for path, content in self._streams:
            with _naming(path):
                _send(path, content)
        begun = []
        try:
            for change in self._changes:
                begun.append(change)
                with _naming(change.path):
                    change.make()
        except BaseException:
            for change in reversed(begun) if can_fail_halfway else ():
                with suppress(OSError):
                    change.undo()
            raise
        self._new_folders = self._old_folders

    def discard(self) -> None:
        """Remove the drafts and backups that are left, and directories made in vain."""
        for change in self._changes:
            for leftover in filter(None, (change.draft, change.backup)):
                with suppress(OSError):
                    leftover.unlink()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give a draft the old file's group, owner and mode, as far as this user and disk may."""
    if hasattr(os, "chown"):
        for owner in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.chown(draft, *owner)
    with suppress(PermissionError):
        draft.chmod(stat.S_IMODE(old.st_mode))
