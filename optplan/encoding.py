"""Turn a file into text, whichever way an editor or a spreadsheet encoded it."""

from __future__ import annotations

import codecs
import itertools
import re
import stat
from pathlib import Path

from formulations.errors import refuse

# The UTF-32 marks come first because the little-endian one begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SINGLE_BYTE = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_DOUBLE_BYTE = ["cp932", "gbk", "cp949", "cp950"]
# A degree sign is often the only character beyond ASCII, too little for statistical detection.
_DEGREE_SIGNS = (
    (rb"\x81\x8b[CF]|\x81\x8e", "cp932"),
    (rb"\xa1\xe3[CF]|\xa1\xe6", "gbk"),
    (rb"\xa1\xc6[CF]|\xa1\xc9", "cp949"),
    (rb"\xa2\x58[CF]|\xa2\x4a", "cp950"),
    (rb"\xf8[CF]\b", "cp850"),
    (rb"\xa1[CF]\b", "mac_roman"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_SAMPLE_BYTES = 65_536
_SAVE_AS_TEXT = "Save it as UTF-8 text"


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, without a byte-order mark and with every line ending as "\\n"."""
    return decode(read_bytes(path, most_bytes), str(path))


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """Return a file's content, refusing one that is longer than `most_bytes`."""
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise IsADirectoryError
        with path.open("rb") as file:
            # One read of the limit would reserve that much memory for the smallest file.
            pieces = iter(lambda: file.read(min(1 << 20, most_bytes + 1)), b"")
            content = b"".join(itertools.islice(pieces, (most_bytes >> 20) + 1))
    except FileNotFoundError:
        raise refuse(str(path), "there is no such file", "Check the name and the folder") from None
    except IsADirectoryError:
        raise refuse(str(path), "this is a folder, not a file", "Name a file in it") from None
    except (OSError, ValueError) as error:
        raise refuse(
            str(path),
            f"the file cannot be read ({getattr(error, 'strerror', None) or error})",
            "Check its name and permissions, and close any program that has it open",
        ) from None
    if len(content) > most_bytes:
        raise refuse(
            str(path),
            f"the file is larger than the limit of {most_bytes:,} bytes",
            "Check that it is the right file, or remove what is not needed",
        )
    return content


def decode(content: bytes, place: str) -> str:
    """Return the text that `content` holds. `place` names the file in an error."""
    declared = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding := declared or _wide_encoding(content):
        text = _attempt(content, encoding)
    elif (text := _attempt(content, "utf-8")) is None:
        text = _from_code_page(content)
    if text is None and declared:
        raise refuse(place, f"the file is marked as {declared.upper()} but is not", _SAVE_AS_TEXT)
    # DOS programs end a file with Ctrl-Z.
    if text is None or _CONTROL.search(text := text.lstrip("\ufeff").rstrip("\x1a")):
        raise refuse(place, "this is not a text file in a known encoding", _SAVE_AS_TEXT)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _wide_encoding(content: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where the zero bytes of ASCII characters fall."""
    head = content[:_SAMPLE_BYTES]
    if b"\0" not in head:
        return None
    zeros = [head[offset::4].count(0) for offset in range(4)]
    order = "le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "be"
    if len(head) % 4 == 0 and min(zeros[1], zeros[2]) > len(head) / 8:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    return f"utf-16-{order}" if sum(zeros) > len(head) / 8 else "ascii"


def _from_code_page(content: bytes) -> str | None:
    western_degrees = re.search(rb"(?<![\x80-\xff])[\xb0\xba] ?[CF]\b", content)
    if not western_degrees:
        for sign, encoding in _DEGREE_SIGNS:
            if re.search(rb"(?<![\x80-\xff])(?:" + sign + b")", content) and (
                text := _attempt(content, encoding)
            ):
                return text
    # Western text has symbols and accents here and there; other scripts have whole words of them.
    if not re.search(rb"[\x80-\xff]{4}", content) and (text := _attempt(content, "cp1252")):
        return text

    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in content.splitlines() if not line.isascii())
    if len(telling) > _SAMPLE_BYTES:
        telling = telling[: telling.rfind(b"\n", 0, _SAMPLE_BYTES) + 1] or telling[:_SAMPLE_BYTES]
    pages = _SINGLE_BYTE if western_degrees else _SINGLE_BYTE + _DOUBLE_BYTE
    best = from_bytes(telling, cp_isolation=pages).best()
    return (best and _attempt(content, best.encoding)) or _attempt(content, "cp1252")
