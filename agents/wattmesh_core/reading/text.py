"""Opening text files in whatever encoding they were saved.

A file that does not mark its encoding is read as UTF-8, and bytes that do not fit are kept as private-use
characters. So a legacy code page only matters once such a byte turns up in a value that is used.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import quote, suggestion

CODE_PAGES = (*(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)), "gbk")
_OLDER_CODE_PAGES = ("mac_roman", "cp850")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")
_KEPT_FROM = 0xF700
_KEPT = re.compile("[\uf700-\uf7ff]")
_WESTERN = re.compile("[ -~\u00c0-\u00ff\u00a0\u00a3\u00b0\u20ac\u2013\u2019\u201c\u201d]*")


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(chr(_KEPT_FROM + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("wattmesh-keep", _keep_bytes)


def check_encoding(name: str) -> str:
    """Raise ValueError unless `name` is a code page that leaves ASCII as it is, or a form of Unicode."""
    try:
        fits = name.lower().startswith("utf") or b"a,\\u0041".decode(name, "wattmesh-keep") == "a,\\u0041"
        codecs.lookup(name)
    except (LookupError, ValueError):
        fits = False
    if not fits:
        raise ValueError(f"{quote(name)} is not a known encoding. Use one such as cp1252, cp1251 or gbk")
    return name


@contextmanager
def open_text(path: Path, max_bytes: int, code_page: str | None = None) -> Iterator[TextIO]:
    """Open a file with all line ends as `\\n`. `code_page` applies only if the file is not Unicode."""
    try:
        _check_file(path, max_bytes)
        with path.open(encoding=encoding_of(path, code_page), errors="wattmesh-keep") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its path and rights.") from None


def _check_file(path: Path, max_bytes: int) -> None:
    if not path.exists():
        beside = (other.name for other in path.parent.iterdir()) if path.parent.is_dir() else ()
        raise InputError(f"{path}: no such file.{suggestion(path.name, beside) or ' Check the path.'}")
    if not path.is_file():
        raise InputError(f"{path}: is not a regular file. Give the path of a file.")
    if (size := path.stat().st_size) > max_bytes:
        raise InputError(
            f"{path}: has {size / 1e6:,.0f} MB; the limit is {max_bytes / 1e6:,.0f} MB. Split it up."
        )


def encoding_of(path: Path, code_page: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(1024)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3 > head.count(0) - high_bytes.count(0):
            return encoding
    if head.startswith(_PACKED) or b"\0" in head:
        raise InputError(f"{path}: is not text; it may be a workbook or an archive. Save it as plain text.")
    if code_page and not code_page.lower().startswith("utf") and not _is_utf8(path):
        return code_page
    return "utf-8"


def _is_utf8(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8") as stream:
            while stream.read(1 << 20):
                pass
    except UnicodeDecodeError:
        return False
    return True


def is_undecoded(text: str) -> bool:
    return not text.isascii() and _KEPT.search(text) is not None


def decodings(text: str) -> Iterator[str]:
    """What undecoded text says in each common code page, for a caller that knows what to expect."""
    raw = b"".join(bytes([ord(c) - _KEPT_FROM]) if _KEPT.match(c) else c.encode() for c in text)
    for code_page in CODE_PAGES + _OLDER_CODE_PAGES:
        yield unicodedata.normalize("NFC", raw.decode(code_page, "replace"))


def tidy(text: str, place: str, warnings: list[str]) -> str:
    """A value trimmed and composed. Undecoded bytes are read as cp1252 if that gives Western words."""
    if is_undecoded(text):
        western = _KEPT.sub(lambda kept: bytes([ord(kept[0]) - _KEPT_FROM]).decode("cp1252", "replace"), text)
        fix = "save the file as UTF-8, or name its code page with the key `encoding`"
        plain_letters = len(re.findall("[A-Za-z]", text))
        if not _WESTERN.fullmatch(western) or plain_letters < len(_KEPT.findall(text)):
            raise InputError(
                f"{place}: the text is not UTF-8, and its encoding cannot be told. "
                f"Either {fix}, such as `encoding: cp1251`."
            )
        warnings.append(f"{place}: not UTF-8, so read as cp1252: {quote(western)}. If that is wrong, {fix}.")
        text = western
    return unicodedata.normalize("NFC", text).strip()
