"""Writing files so that nothing is lost."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path

from bayes_msar.errors import InputError

Pathlike = str | os.PathLike[str]
_CONCEALED = "sha256-"
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|(?:com|lpt)\w)(?=\.|$)", re.IGNORECASE)


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def distinct_stems(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A name for each that is safe, and differs from the others, as a file's on any system."""
    stems, used = list[str](), {stem.lower() for stem in taken}
    for label in labels:
        stem = re.sub(r"[^\w.-]+", "_", label).strip("._-")[:80] or "series"
        stem = name = _WINDOWS_DEVICE.sub(r"\1_", stem)
        while name.lower() in used:
            name = f"{stem}_{len(stems)}" if name == stem else f"{name}_"
        stems.append(name)
        used.add(name.lower())
    return stems


def conceal(source: str) -> str:
    """An input's path as a saved file holds it: a digest to know it by, and its bare name."""
    if source.startswith(_CONCEALED):
        return source
    path = Path(source)
    digest = hashlib.sha256(os.fsencode(str(path).casefold())).hexdigest()
    return f"{_CONCEALED}{digest}/{path.name}"


def _is_same(target: Path, source: Pathlike) -> bool:
    if str(source).startswith(_CONCEALED):
        return Path(conceal(str(target))).parent == Path(source).parent
    try:
        status = os.fstat(0) if source == "-" else Path(source).expanduser().stat()
    except (OSError, RuntimeError):
        return False
    return os.path.samestat(target.stat(), status)


def check_output(path: Pathlike, keep: Iterable[Pathlike] = ()) -> Path:
    """Make sure, before any long work, that `path` can be written and is none of `keep`."""
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file to write.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
        if target.exists() and any(_is_same(target, kept) for kept in keep):
            raise InputError(
                f"{path} is an input file and will not be overwritten. Choose another name."
            )
        probe = _scratch_beside(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    return target


def write_bytes(path: Pathlike, content: bytes, keep: Iterable[Pathlike] = ()) -> None:
    """Write a scratch file, which replaces `path` only once it is whole."""
    target = check_output(path, keep)
    scratch = _scratch_beside(target)
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        error.filename = os.fspath(path)  # and not the scratch file, which the user never named
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Pathlike, text: str, keep: Iterable[Pathlike] = ()) -> None:
    write_bytes(path, text.encode(), keep)
