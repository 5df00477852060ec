"""Parsing numbers in local formats, such as 12,5 and 1.234,50 and $8.75."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from ...models.arrays import Bools, Floats
from .arrow import as_floats, distinct, from_numpy, matches

_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1.234 is about one, or over a thousand
_SIGN = (
    r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf\u0e3f]|[A-Z]{3}"
    r"|kr\.?|z\u0142|K\u010d|Ft|Fr\.|Rs\.?|Rp|[\u5143\u5186\uc6d0])"
)
_WITH_CURRENCY = re.compile(rf"(-?)({_SIGN}?) ?([-+]?[\d.,' ]*\d) ?({_SIGN}?)")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{gap}' ])(?:[0-9]{{2,3}}(?P=gap))*[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, gap in (".,", ",.")
}
_EVIDENCE = {  # Patterns of cells that are valid under only one decimal mark.
    mark: rf"^\D{{0,4}}((\d[\d' {gap}]*)?[{mark}](\d{{1,2}}|\d{{4,}})"
    rf"|(0|\d{{4,}}|\d+[{gap}' ]\d{{3}})[{mark}]\d+)\D{{0,4}}$"
    for mark, gap in (".,", ",.")
}


def decimal_marks(columns: Iterable[pa.Array]) -> set[str]:
    """Return the decimal marks for which these columns have an unambiguous example."""
    texts = [cells for cells in columns if pa.types.is_string(cells.type)]
    return {
        mark for mark, pattern in _EVIDENCE.items() if any(matches(cells, pattern).any() for cells in texts)
    }


def parse_numbers(
    cells: pa.Array,
    separator: str | None,
    file_marks: Callable[[], set[str]],
    *,
    high: float,
    whole: bool,
    money: bool,
) -> tuple[Floats, dict[str, Bools]]:
    """Parse a column of numbers.

    Ambiguous cells such as 1.234 and 1,234 are read with the decimal mark that the rest of the column uses,
    or else the rest of the file. Without such evidence, they are accepted only if one reading is far
    likelier.

    Args:
        cells: The column.
        separator: The file's CSV separator, if it has one.
        file_marks: Returns the decimal marks of the whole file. It is called only when needed.
        high: The largest valid value, which may rule out a thousands mark.
        whole: Whether the values must be integers, which may rule out a decimal mark.
        money: Whether currency signs are allowed.

    Returns:
        The values, with NaN where a cell is not a number, and masks of the doubtful values by reason.
    """
    if pa.types.is_temporal(cells.type):
        return np.full(len(cells), np.nan), {}
    if separator in (",", None):
        try:
            return as_floats(cells), {}
        except pa.ArrowInvalid:
            pass
    texts, index = distinct(cells)
    values = np.full(len(texts), np.nan)
    plain = matches(texts, _PLAIN) & ~matches(texts, _AMBIGUOUS)
    values[plain] = as_floats(texts.filter(from_numpy(plain)))

    special = np.flatnonzero(~plain)
    parts = [_without_currency(text or "", money) for text in texts.take(from_numpy(special)).to_pylist()]
    point, comma = (np.array([_number(digits, mark) for digits, _ in parts], float) for mark in ".,")
    values[special] = np.where(np.isnan(point), comma, point)
    unclear, foreign = np.zeros((2, len(texts)), bool)
    if (either := (point != comma) & ~np.isnan(point + comma)).any():
        marks = decimal_marks([texts]) or file_marks()
        point, comma, cell = point[either], comma[either], special[either]
        if len(marks) == 1:
            values[cell] = point if "." in marks else comma
        else:
            has_comma = abs(comma) < abs(point)
            decimal, thousands = np.where(has_comma, comma, point), np.where(has_comma, point, comma)
            # A file separated by semicolons usually has decimal commas.
            is_decimal = (abs(thousands) > high) | ((has_comma == (separator == ";")) & (not marks))
            is_thousands = ~is_decimal & has_comma & whole & (decimal % 1 != 0)
            values[cell] = np.where(is_thousands, thousands, decimal)
            unclear[cell] = ~is_decimal & ~is_thousands
    usual = ""
    if len({sign for _, sign in parts if sign}) > 1:
        usual = currency_signs(cells).most_common(1)[0][0]
        foreign[special] = [sign not in ("", usual) for _, sign in parts]
    return values[index], {
        "may have a decimal mark or a thousands mark. Write it without a thousands mark, "
        "or with one more decimal": unclear[index],
        f"is in another currency than the {usual} of other rows. Use one currency": foreign[index],
    }


def currency_signs(cells: pa.Array) -> Counter[str]:
    """Count the cells that have each currency sign or code."""
    signs: Counter[str] = Counter()
    if pa.types.is_string(cells.type):
        texts, index = distinct(cells.filter(from_numpy(matches(cells, r"[^-\d.,\s]"))))
        for text, count in zip(texts.to_pylist(), np.bincount(index).tolist(), strict=True):
            signs[_without_currency(text, money=True)[1]] += count
    del signs[""]
    return signs


def _without_currency(text: str, money: bool) -> tuple[str, str]:
    """Split a cell into its number and its currency sign, which is empty unless `money` is true."""
    # NFKC would turn these superscripts and subscripts into digits.
    text = re.sub(r"[\u00b2\u00b3\u00b9\u2070-\u2089]", "?", text)
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'").strip(" \t\0")
    match = _WITH_CURRENCY.fullmatch(text) if money else None
    return (match[1] + match[3].strip(), match[2] + match[4]) if match else (text, "")


def _number(digits: str, mark: str) -> float:
    match = _WITH_MARK[mark].fullmatch(digits)
    try:
        return float(digits.replace(match["gap"] or "_", "").replace(",", ".")) if match else np.nan
    except ValueError:  # a sign or a mark without digits
        return np.nan
