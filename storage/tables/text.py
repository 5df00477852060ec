"""Text cells: column names, zone ids, and text that a spreadsheet would run as a formula."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal
from itertools import islice

NOTHING = r"(?i)^\s*(|na|nan|n/a|null|none|\\N)\s*$"  # how exports spell a missing value
# Apostrophes that are already there get one more, so that reading takes off exactly what writing put on.
_FORMULA = re.compile(r"'*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_UNSEEN = re.compile(r"[\0\ufeff\u200b]")
_ODD_SPACE = re.compile(r"[\u00a0\u2007\u202f]")
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


def column_key(name: str) -> str:
    """A column's name without case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def word_key(word: str) -> str:
    """A word without case, width or a full stop, and with one spelling for `timed out` and `TIMED_OUT`."""
    word = unicodedata.normalize("NFKC", tidy(word)).casefold()
    return re.sub(r"(?<=[^\W\d])([\s_-]+(?=[^\W\d])|\.$)", "", word)


def tidy(text: str) -> str:
    """One spelling for texts that look the same."""
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _UNSEEN.sub("", text))).strip()


def escape(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def shown(text: str) -> str:
    """A user's text as a message quotes it: short, and without control characters."""
    return repr(text if len(text) <= 40 else f"{text[:40]}...")


def listed(texts: Collection[str], most: int = 6) -> str:
    """Several texts as a message quotes them."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, islice(texts, most))) + more


def likeness(zone: str) -> str:
    """What ids share that differ only by case, spacing, width, leading zeros or a full stop at the end."""
    key = re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", zone).casefold())
    return whole_number(key) or key


def whole_number(text: str) -> str | None:
    """`7` for `7`, `007` and `7.0`; None for text that is not a whole number."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else None


def without_point(ids: list[str]) -> list[str]:
    """Whole numbers as an integer column has them: `41` for `41.0`, `41.000` and `4.1E+01`."""
    has_thousands = any(re.fullmatch(r"[0-9]{1,3}[.,](?!000)[0-9]{3}", text) for text in ids)

    def plain(text: str) -> str:
        if re.fullmatch(r"[0-9]\.[0-9]+[eE]\+?[01]?[0-9]|[0-9][eE]\+[01]?[0-9]", text):
            text = f"{Decimal(text):f}"
        match = re.fullmatch(r"(-?[0-9]+)[.,](0+)", text)
        return match[1] if match and not (has_thousands and match[2] == "000") else text

    return [plain(text) for text in ids]


def natural_order(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts zone 2 before zone 10."""
    parts = re.split(r"([0-9]+)", text)
    numbered = [(len(part.lstrip("0")), part.lstrip("0")) for part in parts]
    return [numbered[place] if place % 2 else (0, part) for place, part in enumerate(parts)], text


def find_zones(ids: Sequence[str], zones: Sequence[str]) -> list[int]:
    """Each id's place in `zones`, or -1.

    Spreadsheets turn `007` into `7` and data frames turn `7` into `7.0`, so an id that is no zone as it
    stands is matched by its number, provided that only one zone has that number.
    """
    exact = {zone: place for place, zone in enumerate(zones)}
    by_number: dict[str | None, int] = {None: -1}
    for place, zone in enumerate(zones):
        number = whole_number(zone)
        by_number[number] = -1 if number in by_number else place
    return [exact[text] if text in exact else by_number.get(whole_number(text), -1) for text in ids]
