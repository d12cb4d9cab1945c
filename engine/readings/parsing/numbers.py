"""Numbers in any spelling, and the cells that only look like readings."""

import math
import re
from unicodedata import normalize

import numpy as np

from engine.readings.parsing.parsed import AmbiguousError, FileQuestion
from engine.readings.unit_names import SCALES, VOLUME_M3, unit_named

# What a cell shows of the decimal mark. 1.234 and 1,234 show nothing: the mark may group thousands.
WHOLE, POINT, COMMA, POINT_OR_GROUP, COMMA_OR_GROUP, TEXT, BLANK = range(7)
FORMS = 8  # a cell's code is form + FORMS × the position in CELL_UNITS of a unit written after the number
CELL_UNITS = (None, *dict.fromkeys(name for names in SCALES.values() for name in names), *VOLUME_M3)

# Most cells take this short cut. The group that matches last tells the form.
_ORDINARY = re.compile(
    r"-?(?:[1-9][0-9]{0,2}(?:(\.[0-9]{3})|(,[0-9]{3}))|[0-9]{1,40}(?:(\.[0-9]{1,40})|(,[0-9]{1,40}))?)"
)
_ORDINARY_FORMS = (WHOLE, POINT_OR_GROUP, COMMA_OR_GROUP, POINT, COMMA)
_DRESSED = re.compile(r"([+-]?)([0-9.,]*[0-9][.,]?)(e[+-]?[0-9]+)?(-?)(.*)", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)[.,]([0-9]*))?")
_NINES = (999, 999.9, 999.99, 999.25, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999)
_FULL_SCALE = (6999, 7999, 32767, 32768, 3276.7, 3276.8, 65535, 6553.5, 2**31 - 1, 2**31, 2**32 - 1)
_SENTINELS = np.array([*_NINES, *_FULL_SCALE])  # of either sign
_WEAK_SENTINELS = np.array([-1, -9, -99, -99.9, -99.99])


def parse_number(cell: str) -> complex:
    """The value (real part) and the cell's code (imaginary part), so that one array carries both."""
    if ordinary := _ORDINARY.fullmatch(cell):
        return complex(float(cell.replace(",", ".")), _ORDINARY_FORMS[ordinary.lastindex or 0])
    text = (
        re.sub(r"[\s'’\"=\u200b-\u200f\ufeff]", "", normalize("NFKC", cell[:80]))
        .replace("−", "-")
        .replace("–", "-")
    )
    if not text:
        return complex(math.nan, BLANK)
    if text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    found = _DRESSED.fullmatch(text)
    if not found or (found[5] and not unit_named(found[5])):
        return complex(math.nan, TEXT)
    sign, digits, exponent, late_sign, unit = found.groups("")
    marks = digits.count(".") + digits.count(",")
    grouped = None if exponent else _GROUPED.fullmatch(digits)
    if marks > 1:
        if not grouped:
            return complex(math.nan, TEXT)
        digits, form = digits.replace(grouped[1], ""), COMMA if grouped[1] == "." else POINT
    elif grouped:
        form = POINT_OR_GROUP if "." in digits else COMMA_OR_GROUP
    else:
        form = POINT if "." in digits else COMMA if marks else WHOLE
    value = float((late_sign or sign) + digits.replace(",", ".") + exponent)
    return complex(value, form + FORMS * CELL_UNITS.index(unit_named(unit) if unit else None))


def is_number(cell: str) -> bool:
    return not math.isnan(parse_number(cell).real)


class Numbers(dict[str, complex]):
    """Remembers the cells it has parsed: loggers repeat a few thousand values."""

    def __missing__(self, cell: str) -> complex:
        if len(self) > 200_000:
            self.clear()
        self[cell] = parsed = parse_number(cell)
        return parsed


def marks_shown(forms: np.ndarray) -> str:
    """The decimal marks that these cells prove."""
    return "." * bool((forms == POINT).any()) + "," * bool((forms == COMMA).any())


def settle_thousands(
    file: str, values: np.ndarray, forms: np.ndarray, file_marks: str, separator: str, chosen: str | None
) -> None:
    """Multiply a column's cells like 1,234 by a thousand where their mark is not the decimal one."""
    for form, mark, other in ((POINT_OR_GROUP, ".", ","), (COMMA_OR_GROUP, ",", ".")):
        doubtful = forms == form
        if not doubtful.any() or (mark == "." and not separator):  # a workbook's own numbers
            continue
        marks = marks_shown(forms) or chosen or file_marks
        if len(marks) != 1:
            whole = np.abs(values[forms == WHOLE])
            # 950 beside 1.020 hints at thousands; otherwise the separator tells which mark is usual.
            hinted = len(whole) and np.median(whole) > 20 * np.median(np.abs(values[doubtful]))
            usual = mark == "." or separator == ";" or mark in marks
            if not chosen and (not usual or (hinted and not marks)):
                example = f"{values[doubtful][0]:.3f}"
                text = (
                    f"{file}: '{example.replace('.', mark)}' is ambiguous: no number shows the decimal mark."
                )
                choices = {mark: f"about {float(example):.1f}", other: example.replace(".", "")}
                raise AmbiguousError(FileQuestion(file, "decimal", text, choices))
            marks = chosen or mark
        if marks == other:
            values[doubtful] = np.rint(values[doubtful] * 1000)


def sentinels(values: np.ndarray) -> np.ndarray:
    """Codes for 'no reading', such as −9999. One that lies among the sensor's other values is a reading."""
    size = np.abs(values)
    found = size > 1e15
    rows = np.flatnonzero((size >= 999) | (values <= -1))
    strong, weak = np.isin(size[rows], _SENTINELS), np.isin(values[rows], _WEAK_SENTINELS)
    suspects, weak = rows[strong | weak], weak[strong | weak]
    if len(suspects):
        others = np.delete(np.where(found, np.nan, values), suspects)
        others = others[np.isfinite(others)]
        if not len(others):
            found[suspects] = True
            return found
        low, high, codes = others.min(), others.max(), values[suspects]
        margin = np.where(weak, 2.0, 0.5) * (high - low) + np.where(weak, 1.0, 0.05 * np.abs(codes))
        impossible = (codes <= -99) & (low >= 0)
        found[suspects] = (codes < low - margin) | (codes > high + margin) | impossible
    return found
