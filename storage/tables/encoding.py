"""Detecting a file's encoding and converting it to UTF-8."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from ...models.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # This is tested first, because it starts with the mark of UTF-16.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "mac_roman", "cp850", "koi8_r"),
)
_ACCENTS = bytes([*b"\x80\x8a\x8e\x92\x96\x9a\x9c\x9e", *range(0xA0, 0x100)]).decode(_WESTERN)
_MIN_COHERENCE = 0.3  # This is charset-normalizer's score. A few short names score 0 in every code page.
_SAMPLE_BYTES = 1 << 20  # A larger sample would be slower and no more accurate.
UNKNOWN = "unknown"


def to_utf8(path: Path, data: bytes, known: Sequence[str] = ()) -> tuple[bytes, str | None]:
    """Convert a file's content to UTF-8.

    Args:
        path: The file, for error messages.
        data: Its content.
        known: Words that the file may contain, such as zone ids. Finding one identifies the code page.

    Returns:
        The UTF-8 content, and the name of the code page if it had to be guessed. The name is `UNKNOWN` if no
        guess was convincing, and None if none was needed.
    """
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide).encode(), None
        except UnicodeError:
            raise InputError(
                f"{path}: this {wide.upper()} file is cut off or damaged. Save it again."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    start = _first_invalid_byte(data)
    if start is None:
        return data, None
    sample = data[max(data.rfind(b"\n", 0, start), 0) : start + _SAMPLE_BYTES]
    proven = _proven_code_page(sample, known)
    code_page = proven or _likely_code_page(sample) or UNKNOWN
    text = _western(data) if code_page in (_WESTERN, UNKNOWN) else data.decode(code_page, errors="replace")
    return text.encode(), None if proven else code_page


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > len(data[:200]) / 4:  # In Latin text in UTF-16, every other byte is zero.
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_invalid_byte(data: bytes) -> int | None:
    if data.isascii():
        return None
    decoder = codecs.getincrementaldecoder("utf-8")()
    # Decode in pieces, because a string takes up to four times the memory of its bytes.
    for start in range(0, len(data), _SAMPLE_BYTES):
        try:
            decoder.decode(data[start : start + _SAMPLE_BYTES], final=start + _SAMPLE_BYTES >= len(data))
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _proven_code_page(sample: bytes, known: Sequence[str]) -> str | None:
    """Return the code page in which the most non-ASCII `known` words appear, or None if none appear."""
    words = [word for word in known if not word.isascii()]
    if not words:
        return None
    texts = {page: sample[: 1 << 16].decode(page, errors="replace") for page in _CODE_PAGES}
    texts[_WESTERN] = _western(sample[: 1 << 16])
    found = {page: sum(word in text for word in words) for page, text in texts.items()}
    best = max(found, key=found.__getitem__)
    return best if found[best] else None


def _likely_code_page(sample: bytes) -> str | None:
    """Guess the code page, or return None.

    Text in which most non-UTF-8 bytes are isolated accented letters is Western. Any other code page is
    accepted only if the decoded text resembles a natural language.
    """
    invalid_runs = re.findall("[\udc80-\udcff][^\0-\x7f]*", sample.decode(errors="surrogateescape"))
    accents = sum(
        len(run) == 1 and _western(run.encode(errors="surrogateescape")) in _ACCENTS for run in invalid_runs
    )
    if 2 * accents >= len(invalid_runs):
        return _WESTERN
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = dict.fromkeys(cell for cell in re.split(rb'[\r\n,;\t"]', sample) if not cell.isascii())
    best = from_bytes(b" ".join(words), cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best and best.coherence >= _MIN_COHERENCE else None


def _western(data: bytes) -> str:
    """Decode as UTF-8, and its invalid bytes as cp1252. A file edited on two systems may mix the two."""
    text = data.decode(errors="surrogateescape")
    for byte in range(0x80, 0x100):
        text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode(_WESTERN, errors="replace"))
    return text
