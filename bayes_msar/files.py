"""Writing files so that nothing is lost."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_msar.errors import InputError

Pathlike = str | os.PathLike[str]


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def _is_same(target: Path, source: Pathlike) -> bool:
    try:
        own = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
    except (OSError, RuntimeError):
        return False
    return os.path.samestat(target.stat(), own)


def check_output(path: Pathlike, keep: Iterable[Pathlike] = ()) -> Path:
    """Make sure, before any long work, that `path` can be written and is none of `keep`."""
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
        if target.exists() and any(_is_same(target, own) for own in keep):
            raise InputError(
                f"{path} is an input file and will not be overwritten. Choose another name."
            )
        probe = _scratch_beside(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    return target


@contextmanager
def atomic_path(path: Pathlike, keep: Iterable[Pathlike] = ()) -> Iterator[Path]:
    """A scratch file to write, which replaces `path` only once it is whole."""
    target = check_output(path, keep)
    scratch = _scratch_beside(target)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Pathlike, text: str, keep: Iterable[Pathlike] = ()) -> None:
    with atomic_path(path, keep) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
