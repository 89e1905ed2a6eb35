"""Reading text in whatever encoding it was saved, and writing files whole or not at all."""

import codecs
import contextlib
import itertools
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from .runtime.problem.diagnostics import Diagnostic, InputError, bad_input, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
]
_CHUNK = 1 << 20

IS_WINDOWS = os.name == "nt"
_FORBIDDEN_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(?:com|lpt)[1-9¹²³]) *(?:\.|$)", re.IGNORECASE)
_PAUSES = (0.1, 0.3, 0.6)  # seconds; a virus scanner or a search index holds a new file for a moment


def unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        with_suffix = sorted(name for name in siblings if Path(name).stem == path.name)
        hint = f" Did you mean '{with_suffix[0]}'?" if with_suffix else suggestion(path.name, siblings)
        return bad_input("no-file", f"There is no such file.{hint}", str(path))
    cause = "it is a folder" if path.is_dir() else error.strerror or str(error)
    may_be_held = IS_WINDOWS and isinstance(error, PermissionError) and not path.is_dir()
    cure = " If it is open in another program, close it there." if may_be_held else ""
    return bad_input("unreadable", f"This file cannot be read: {cause}.{cure}", str(path))


def _first_non_utf8(stream: IO[bytes]) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := stream.read(_CHUNK):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            return chunk
    return decoder.getstate()[0] or None


def _code_page(sample: bytes, names: Iterable[str]) -> str:
    """One under which the model's names appear, or else the most plausible, with Western European first."""
    lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:200])
    foreign = [name for name in names if not name.isascii()][:200]
    hits = {page: sum(name in lines.decode(page, "replace") for name in foreign) for page in _CODE_PAGES}
    if max(hits.values()):
        return max(hits, key=lambda page: hits[page])
    western = lines.decode("cp1252", "replace")
    odd = [not character.isascii() for character in western]
    # Western text has accents here and there; in other scripts whole words are outside ASCII.
    if "\ufffd" not in western and not any(map(all, zip(odd, odd[1:], odd[2:]))):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def detect_encoding(
    stream: IO[bytes], file: str, chosen: str | None, names: Iterable[str] = ()
) -> tuple[str, list[Diagnostic]]:
    """The encoding, with a warning if it is a guess. Leaves the stream at its start."""
    head = stream.read(4096)
    stream.seek(0)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked, []
    if chosen:
        try:
            "".encode(chosen)
        except LookupError:
            raise bad_input(
                "bad-option", f"There is no encoding called '{chosen}'. Try cp1252 or utf-8."
            ) from None
        return chosen, []
    if b"\0" in head.rstrip(b"\0"):
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if min(even, odd) > max(even, odd) / 4 or max(even, odd) < len(head) / 8:
            raise bad_input("not-text", "This is not a text file.", file)
        return "utf-16-be" if even > odd else "utf-16-le", []
    sample = _first_non_utf8(stream)
    stream.seek(0)
    if sample is None:
        return "utf-8", []
    page = _code_page(sample, names)
    message = (
        f"This file is not UTF-8; it is read as {page}. "
        "If its text looks wrong, name the encoding with --encoding."
    )
    return page, [Diagnostic("warning", "encoding", message, file)]


def undecodable(file: str, error: UnicodeError) -> InputError:
    encoding = getattr(error, "encoding", "its encoding")
    return bad_input(
        "encoding", f"This file is not valid {encoding}. Save it as UTF-8, or give --encoding.", file
    )


def refuse_inputs(target: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        with contextlib.suppress(OSError):
            if target.samefile(source):
                raise bad_input(
                    "overwrite",
                    "This file is an input, so it is not overwritten. Choose another name.",
                    str(target),
                )


def scratch_name(target: Path) -> Path:
    """An unused name beside `target`.

    `tempfile` must not be given a folder: on Windows it takes "access denied" for a name that is in use, and
    tries two thousand million others. It does test the system's own folder before it uses that.
    """
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")


def _unwritable(target: Path, cause: str) -> InputError:
    return bad_input("unwritable", f"This file cannot be written: {cause}. Nothing was changed.", str(target))


def refuse_reserved_name(target: Path) -> None:
    """On Windows, nul.csv is a device, and 12:00.csv is a hidden part of a file called 12."""
    if not IS_WINDOWS:
        return
    if forbidden := _FORBIDDEN_ON_WINDOWS.search(target.name):
        raise _unwritable(target, f"Windows does not allow {forbidden[0]!r} in a name")
    if device := _WINDOWS_DEVICE.match(target.name):
        raise _unwritable(target, f"Windows keeps the name '{device[1]}' for a device")


@contextlib.contextmanager
def _scratch_file(target: Path) -> Iterator[tuple[Path, Path]]:
    """An empty file, and the file that it is to replace. A fault of the system becomes a message."""
    refuse_reserved_name(target)
    real = Path(os.path.realpath(target))
    scratch = scratch_name(real)
    try:
        if real.exists() and not real.is_file():
            raise OSError(0, "it is not an ordinary file")
        scratch.touch(exist_ok=False)
        yield scratch, real
    except OSError as error:
        has_folder = os.path.isdir(real.parent)
        raise _unwritable(
            target, error.strerror or str(error) if has_folder else "its folder does not exist"
        ) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def require_writable(target: Path) -> None:
    """Only making a file tells: on Windows, `os.access` calls every folder writable."""
    with _scratch_file(target):
        pass


def is_in_use(target: Path) -> bool:
    """Whether another program keeps the file from being replaced, as Excel does on Windows."""
    try:
        os.replace(target, target)  # this changes nothing, but needs the same access
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _replace_patiently(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    return os.replace(source, target)


def _move_beside(scratch: Path, target: Path) -> Path:
    """To the first free name such as 'result (2).xlsx'."""
    for number in itertools.count(2):
        other = target.with_stem(f"{target.stem} ({number})")
        if not os.path.lexists(other):
            with contextlib.suppress(FileExistsError):  # another run was faster
                other.touch(exist_ok=False)
                break
    try:
        _replace_patiently(scratch, other)
    except PermissionError:
        shutil.copyfile(scratch, other)  # a folder may allow new files, and no renaming
    return other


class SavedElsewhere(InputError):
    """A file could not be replaced, and the new content is complete under another name."""


@contextlib.contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """A scratch path that replaces `target` only once it is complete. It may raise `SavedElsewhere`."""
    with _scratch_file(target) as (scratch, real):
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        if real.exists():
            scratch.chmod(real.stat().st_mode)
        try:
            _replace_patiently(scratch, real)
        except OSError:
            message = (
                "This file cannot be replaced, so it keeps its old content. It may be read-only, or open in "
                f"another program. The new content is saved as {_move_beside(scratch, real)}"
            )
            raise SavedElsewhere(Diagnostic("error", "unwritable", message, str(target))) from None
