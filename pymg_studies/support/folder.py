"""A folder that holds one whole set of our files, beside whatever else is there.

A hidden list names the files that we wrote, with their digests. Only those are ever replaced or
removed, and never one that the command has read.
"""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pymg_problems.core.errors import InputError
from pymg_studies.support.files import cannot_write

_STAGING = ".pymg-saving-"
_read: list[set[str]] = []


@contextlib.contextmanager
def noting_what_is_read() -> Iterator[None]:
    """By any reader, a library's or the user's own. No `Folder` then touches those files."""
    _listen()
    _read.append(set())
    try:
        yield
    finally:
        _read.pop()


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _read and isinstance(arguments[0], str | bytes | os.PathLike):
            path, mode = arguments[:2]
            if mode and "r" in mode:
                with contextlib.suppress(OSError):
                    _read[-1].add(os.path.abspath(os.fsdecode(path)))

    sys.addaudithook(hear)


def _identity(path: str | Path) -> tuple[int, int] | None:
    """The same through any link, and whatever the letter case."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def peek(path: Path) -> bytes | None:
    """A file's content, which does not count as reading it. None if it is no readable file."""
    try:
        if path.is_file():
            with open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb") as file:
                return file.read()
    except OSError:
        pass
    return None


def _digest(content: bytes | None) -> str | None:
    return None if content is None else hashlib.sha256(content).hexdigest()


class Folder:
    def __init__(
        self, path: Path, kind: str, unlisted: Callable[[Path], Iterable[str]] = lambda path: ()
    ) -> None:
        """`unlisted` names the files of a release that kept no list."""
        self.path, self._list, self._unlisted = path, f".pymg-{kind}", unlisted

    def _listed(self) -> dict[str, Any] | None:
        try:
            listed = json.loads(peek(self.path / self._list) or b"")
            return {"subject": listed["subject"], "files": dict(listed["files"])}
        except (ValueError, KeyError, TypeError):
            return None

    @property
    def subject(self) -> str | None:
        """What its files are about."""
        return (self._listed() or {}).get("subject")

    def own_files(self) -> dict[str, str | None]:
        """Each with the digest that it had when it was written."""
        if not (listed := self._listed()):
            return {name: _digest(peek(self.path / name)) for name in self._unlisted(self.path)}
        return {
            name: digest
            for name, digest in listed["files"].items()
            if not Path(name).anchor and ".." not in Path(name).parts
        }

    def require_room(self, names: Iterable[str]) -> None:
        """Refuse, before the long work, what `save` could not do or would have to move aside."""
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"Cannot save in {self.path}: {nearest} is not a writable folder. Change --out."
            )
        self._spare_inputs(names := list(names))
        own = self.own_files()
        for name in names:
            if name not in own and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} is not from an earlier answer, and this one would "
                    "replace it. Change --out, or move that file."
                )

    def _inputs_among(self, names: Iterable[str]) -> list[str]:
        present = {name: found for name in names if (found := _identity(self.path / name))}
        read = set(map(_identity, list(_read[-1]))) if _read and present else set()
        return [name for name, identity in present.items() if identity in read]

    def _spare_inputs(self, names: Iterable[str]) -> None:
        for name in self._inputs_among(names):
            raise InputError(
                f"{self.path / name} is an input of this command, and the answer would replace "
                "it. Change --out, or give the input another name."
            )

    def save(self, files: Mapping[str, str | bytes], subject: str = "") -> None:
        """Put `files` in place of the earlier set. After any failure, that set is as it was."""
        contents = {k: v.encode() if isinstance(v, str) else v for k, v in files.items()}
        self._spare_inputs(contents)
        own = self.own_files()
        for name in self._inputs_among(own):
            del own[name]
        old = [name for name in own | contents if os.path.lexists(self.path / name)]
        changed = [k for k in old if not own.get(k) or own[k] != _digest(peek(self.path / k))]
        aside = {name: self._free_name(name) for name in changed}
        listed = {"subject": subject, "files": {k: _digest(v) for k, v in contents.items()}}
        contents[self._list] = json.dumps(listed, indent=1).encode()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._swap(contents, [*old, self._list], aside)
        except OSError as error:
            raise cannot_write(self.path, error) from error
        for name in old:
            for parent in Path(name).parents[:-1]:
                with contextlib.suppress(OSError):  # Unless it is empty.
                    (self.path / parent).rmdir()
        for name, kept in aside.items():
            # Not a warning, which any thread's filter could hide.
            logging.getLogger("pymg_problems").warning(
                "%s was not as pymg left it, so it is kept as %s.", self.path / name, kept.name
            )

    def _free_name(self, name: str) -> Path:
        path = self.path / name
        tries = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
        return next(free for free in tries if not os.path.lexists(free))

    def _swap(self, new: dict[str, bytes], old: list[str], aside: dict[str, Path]) -> None:
        """All is written first. Then there are only renames, which need no room and are undone."""
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=self.path))
        out = [(self.path / k, aside.get(k, staging / f"old-{i}")) for i, k in enumerate(old)]
        into = [(staging / f"new-{i}", self.path / name) for i, name in enumerate(new)]
        begun: list[tuple[Path, Path]] = []
        try:
            for (staged, target), content in zip(into, new.values(), strict=True):
                with staged.open("wb") as file:
                    file.write(content)
                target.parent.mkdir(parents=True, exist_ok=True)
            # The list leaves last and comes first, so it covers whatever a crash leaves.
            for source, target in (*out, *reversed(into)):
                begun.append((source, target))
                with contextlib.suppress(FileNotFoundError):  # Shards of a study may save at once.
                    os.replace(source, target)
        except BaseException:
            for source, target in reversed(begun):
                if os.path.lexists(target) and not os.path.lexists(source):
                    os.replace(target, source)
            shutil.rmtree(staging, ignore_errors=True)
            raise
        shutil.rmtree(staging, ignore_errors=True)
