"""Normalising headings, words and zone ids, and quoting text safely in messages and spreadsheets."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import islice

NOTHING = r"(?i)^\s*(|na|nan|n/a|null|none|\\N)\s*$"  # how exports spell a missing value
# The errors of Excel in English, German, French and Spanish, and those of LibreOffice and Google Sheets.
SPREADSHEET_ERROR = (
    r"^\s*(#(N/[AD]|NV|\xa1?(DIV/0|NULL?|NULO|NUM|REF|VALUE|VALEUR|VALOR|WERT|BEZUG|ZAHL|NOMBRE|SPILL|CALC|ERROR)!"
    r"|\xbf?(NAME|NOM|NOMBRE)\?)|#{5,}|Err:5\d\d)\s*$"
)
# Text that a spreadsheet would run as a formula. Leading apostrophes also match, so that `unescape` removes
# exactly what `escape` added.
_FORMULA = re.compile(r"'*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_INVISIBLE = re.compile(r"[\0\ufeff\u200b]")
_ODD_SPACE = re.compile(r"[\u00a0\u2007\u202f]")
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


def column_key(name: str) -> str:
    """Return a heading without case, spacing and punctuation, for comparison with other headings."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def word_key(word: str) -> str:
    """Normalise a word's case, character width and final stop, so `timed out.` equals `TIMED_OUT`."""
    word = unicodedata.normalize("NFKC", tidy(word)).casefold()
    return re.sub(r"(?<=[^\W\d])([\s_-]+(?=[^\W\d])|\.$)", "", word)


def tidy(text: str) -> str:
    """Normalise Unicode and spaces and remove invisible characters, so texts that look equal are equal."""
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))).strip()


def escape(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def shown(text: str) -> str:
    """Quote a user's text for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= 40 else f"{text[:40]}...")


def listed(texts: Collection[str], most: int = 6) -> str:
    """Quote up to `most` texts for a message, followed by a count of the rest."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, islice(texts, most))) + more


def likeness(zone: str) -> str:
    """Return a key that ignores an id's case, spacing, character width, leading zeros and final stop."""
    key = re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", zone).casefold())
    return whole_number(key) or key


def whole_number(text: str) -> str | None:
    """Return `7` for `7`, `007` and `7.0`, or None for text that is not a whole number."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else None


def without_point(ids: list[str]) -> list[str]:
    """Rewrite ids that were exported as floats: `41.0`, `41.000` and `4.1E+01` all become `41`.

    `41.000` is left alone if another id, such as `41.250`, suggests that the point separates thousands.
    """
    has_thousands = any(re.fullmatch(r"[0-9]{1,3}[.,](?!000)[0-9]{3}", text) for text in ids)

    def plain(text: str) -> str:
        if re.fullmatch(r"[0-9]\.[0-9]+[eE]\+?[01]?[0-9]|[0-9][eE]\+[01]?[0-9]", text):
            text = f"{Decimal(text):f}"
        match = re.fullmatch(r"(-?[0-9]+)[.,](0+)", text)
        return match[1] if match and not (has_thousands and match[2] == "000") else text

    return [plain(text) for text in ids]


def natural_order(text: str) -> tuple[list[tuple[int, str]], str]:
    """Return a sort key that puts zone 2 before zone 10."""
    parts = re.split(r"([0-9]+)", text)
    numbered = [(len(part.lstrip("0")), part.lstrip("0")) for part in parts]
    return [numbered[index] if index % 2 else (0, part) for index, part in enumerate(parts)], text


def find_zones(ids: Sequence[str], zones: Sequence[str]) -> list[int]:
    """Return each id's index in `zones`, or -1.

    Spreadsheets turn `007` into `7`, and data frames turn `7` into `7.0`. An id without an exact match is
    therefore matched by its numeric value, provided that only one zone has that value.
    """
    exact = {zone: index for index, zone in enumerate(zones)}
    by_number: dict[str | None, int] = {None: -1}
    for index, zone in enumerate(zones):
        number = whole_number(zone)
        by_number[number] = -1 if number in by_number else index
    return [exact[text] if text in exact else by_number.get(whole_number(text), -1) for text in ids]
