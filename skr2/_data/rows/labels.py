"""Signs that labels are not the groups that the user means."""

import re
from collections import defaultdict
from datetime import date

import numpy as np

from skr2._data.rows.cells import EXACT_INTEGERS, is_duration, is_number, may_be_rounded
from skr2._utils.messages import listing, warn
from skr2._utils.types import Array

# What spreadsheets, R, SAS and str() write for a missing value. "None" and "-" are
# left out, since they are often real answers.
_PLACEHOLDERS = {
    *("", ".", "?", "NA", "na", "N/A", "n/a", "#N/A", "<NA>"),
    *("nan", "NaN", "NAN", "NaT", "null", "NULL"),
    *("n.a.", "N.A.", "n.d.", "N.D.", "#VALUE!", "#DIV/0!", "#NUM!"),
}
# Up to this many distinct numbers typed as text can well be classes.
MAX_NUMBERED_CLASSES = 10
# A column of measurements holds few kinds of stray text, such as "." and "n.d.".
_MAX_STRAY_TEXTS = 3
# A number as a spreadsheet shows it: "22,5", "1,250.00", "45%", "$12" or "<0.1".
_FORMATTED = re.compile(r"[<>]? ?-?[$€£]? ?\d+([.,]\d+)* ?[%€]?")
# A covariate's integers are taken for ages if they lie in a human range, and are more
# than a study has batches.
_MAX_BATCHES = 20
_OLDEST_AGE = 120

READ_DATES_AS = (
    "For a trend, pass numbers, such as the days since the first date; for one class "
    "a date, convert them with .astype(str)."
)


def as_number(label: object) -> float | None:
    """The finite number that a label is, or spells."""
    if not (isinstance(label, str | bytes) or is_number(label)):
        return None
    try:
        number = float(label)  # type: ignore[arg-type]
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def odd_one_out(cells: Array) -> int:
    """The position of the first cell that spells no number; else of the first text."""
    for is_odd in (lambda cell: as_number(cell) is None, lambda c: not is_number(c)):
        for position, cell in enumerate(cells):
            if is_odd(cell):
                return position
    return 0


def is_date(label: object) -> bool:
    return isinstance(label, date | np.datetime64)


def warn_if_untidy(labels: Array, title: str) -> None:
    """Warn of labels that are spellings of one another, or stand for no value."""
    if may_be_rounded(labels):
        warn(
            f"The labels in {title} are floats above {EXACT_INTEGERS:.0e}, so "
            "different ones may have been rounded to the same. Read them as text or as "
            "nullable integers."
        )
    if labels.dtype.kind not in "OUST":
        return
    spellings, placeholders = defaultdict(list), []
    for label in labels.tolist():
        spellings[_tidy(label)].append(label)
        parts = label if isinstance(label, tuple) else (label,)
        if any(_text(part).strip() in _PLACEHOLDERS for part in parts):
            placeholders.append(label)
    twins = [label for same in spellings.values() if len(same) > 1 for label in same]
    problems = []
    if twins:
        problems.append(
            f"Labels in {title} that differ only by case, outer spaces or type were "
            f"kept apart: {listing(twins, 8)}. If they mean the same, spell them "
            "alike, as with .str.strip().str.lower()."
        )
    if placeholders:
        problems.append(
            f"In {title}, {listing(placeholders)} counted as a label like any other. "
            "If it means a missing value, replace it with None; if not, rename it."
        )
    if problems:
        warn(" ".join(problems))


def _text(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _tidy(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_tidy, label))
    return _text(label).strip().casefold()


def warn_if_measurements(labels: Array, codes: Array, title: str, target: bool) -> bool:
    """Warn if labels that nobody declared categorical look like a measured quantity."""
    if labels.dtype == object and len(labels) > 2:
        taken = f"were taken as {len(labels)} classes"
        if is_date(labels[0]):
            warn(f"The dates in {title} {taken}. {READ_DATES_AS}")
            return True
        if is_duration(labels[0]):
            warn(
                f"The durations in {title} are Python objects, and {taken}. For "
                "numbers, convert them with .astype('timedelta64[us]')."
            )
            return True
    if labels.dtype.kind not in "OUST" or len(labels) <= MAX_NUMBERED_CLASSES:
        return False
    spelled = {_text(label): as_number(label) for label in labels.tolist()}
    numbers = {text: number for text, number in spelled.items() if number is not None}
    stray = [text for text in spelled if text not in numbers]
    if len(stray) > _MAX_STRAY_TEXTS:
        return _warn_if_formatted(stray, len(labels), title)
    if _are_codes(numbers, codes, target):
        return False
    cause = (
        f"because of {listing(stray)}. Replace that with NaN, and convert them"
        if stray
        else f"such as {listing(list(numbers), 3)}. Convert them"
    )
    warn(
        f"Found {len(labels)} classes in {title} that look like numbers typed as text, "
        f"{cause} with .astype(float). If they are classes, declare them categorical."
    )
    return True


def _warn_if_formatted(texts: list[str], n_classes: int, title: str) -> bool:
    """Warn if texts that `float` refuses are numbers with a comma or a symbol."""
    # With several points and nothing else, as in "1.2.3", a text is a code.
    formatted = [t for t in texts if _FORMATTED.fullmatch(t) and t.strip("0123456789.")]
    if len(texts) - len(formatted) > _MAX_STRAY_TEXTS:
        return False
    warn(
        f"Found {n_classes} classes in {title} that look like numbers typed as text, "
        f"such as {listing(formatted, 3)}. Read them as numbers, as with decimal=',' "
        "or thousands=',' in read_csv, or by removing the symbols. If they are "
        "classes, declare them categorical."
    )
    return True


def _are_codes(numbers: dict[str, float], codes: Array, target: bool) -> bool:
    """Whether numbers typed as text name things, as batch numbers do."""
    values = np.array(list(numbers.values()))
    if (values != np.round(values)).any():
        return False
    padded = any(text[0] == "0" and text[1:2].isdigit() for text in numbers)
    counted = values.min() in (0, 1) and values.max() < 2 * len(values)
    if padded or counted or np.ptp(np.bincount(codes)) == 0:
        return True
    # Years, postcodes and ids are adjusted for, but seldom predicted.
    like_ages = 1 < values.min() < 100 and values.max() <= _OLDEST_AGE
    return not target and not (like_ages and len(values) > _MAX_BATCHES)


def warn_if_subjects(numbers: Array, title: str, are_clusters: bool = False) -> None:
    """Warn if a covariate's integers, other than calendar years, label subjects.

    They do if they are the clusters too, or count off many subjects with a few rows
    each: 1, 1, 2, 2, 3, 3... Doses and days are fewer, with more rows each.
    """
    if (numbers != np.round(numbers)).any():
        return
    codes, rows = np.unique(numbers, return_counts=True)
    first, last, usual = float(codes[0]), float(codes[-1]), np.median(rows)
    if not 10 <= len(codes) < len(numbers) or 1800 <= first <= last <= 2100:
        return
    balanced = np.mean(rows == usual) >= 0.9  # a few subjects may lack a row
    few_rows = 1 < usual <= max(9, len(codes) / 2)
    if are_clusters or (last - first < len(codes) and balanced and few_rows):
        sign = (
            "which are also the clusters" if are_clusters else f"{usual:.0f} times each"
        )
        warn(
            f"Found the integers {first:.0f} to {last:.0f} in {title}, {sign}, and "
            "fitted one slope to them. If they are labels of subjects or batches, mark "
            "them so with .astype(str) or as a pandas categorical. If they are a "
            "quantity, add 0.5 to them to silence this."
        )
