"""The one way out: files are written whole or not at all, and never over an input."""

import csv
import io
import os
import re
import stat
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from optauction.errors import InputError

FilePath = str | os.PathLike[str]

_FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def check_outputs(paths: Iterable[FilePath | None], inputs: Iterable[FilePath] = ()) -> None:
    """Refuse now what could not be written after long work. None stands for an output not asked for."""
    taken = [(Path(path), "is an input") for path in inputs]
    for path in (Path(path) for path in paths if path is not None):
        try:
            problem = _problem(path, taken)
        except (OSError, ValueError, RuntimeError) as error:
            problem = f"cannot be written ({getattr(error, 'strerror', None) or error})"
        if problem:
            raise InputError(f"the output {path} {problem}; choose another path")
        taken.append((path, "is named for two outputs"))


def write_whole(path: FilePath, content: str | bytes, inputs: Iterable[FilePath] = ()) -> None:
    """Text is written as UTF-8. A failure or an interrupt leaves any earlier file as it was."""
    check_outputs([path], inputs)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if _is_stream(Path(path)):
            with suppress(BrokenPipeError), open(path, "ab") as stream:
                stream.write(data)
        else:
            _replace(Path(path).resolve(), data)
    except OSError as error:
        raise InputError(
            f"the output {path} cannot be written ({error.strerror}); choose another path"
        ) from None


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Pass numbers as numbers."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def csv_cell(text: str) -> str:
    """A zero byte is spelt out, since it would make the file look like no text at all."""
    is_formula = text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r"))
    return ("'" if is_formula else "") + text.replace("\0", "\\x00")


def workbook_cell(text: str) -> str:
    """With the characters that XML cannot hold spelt out."""
    return _NOT_IN_XML.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _inert(cell: object) -> object:
    return csv_cell(cell) if isinstance(cell, str) else cell


def _problem(path: Path, taken: list[tuple[Path, str]]) -> str | None:
    if str(path) == "-":
        return "would be a file of that name, not stdout"
    if path.is_dir():
        return "is a folder"
    target = path.resolve()
    for other, problem in taken:
        is_same = target.samefile(other) if target.exists() and other.exists() else target == other.resolve()
        if is_same and (target.is_file() or not target.exists()):
            return problem
    if _is_stream(path):
        return None
    if not target.parent.is_dir():
        return "is in a folder that does not exist"
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        return "is write-protected"
    return None


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written to, never replaced."""
    return path.exists() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/")))


def _replace(target: Path, data: bytes) -> None:
    scratch = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
