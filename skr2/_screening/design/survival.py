"""Reading a survival target: which column is the time, and which the event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skr2._data.rows.columns import Column, read_columns
from skr2._utils.messages import listing, warn
from skr2._utils.types import Array, Foreign, TargetType


def split_fields(y: Foreign, target_type: TargetType) -> list[Column] | None:
    """The two fields of a structured array, or None if `y` is something else."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields is None:
        return None
    if target_type not in ("auto", "survival"):
        raise ValueError(
            "y is a structured array, which stands for survival times, but "
            f"target_type is {target_type!r}. Pass 'survival', or one field of y."
        )
    if len(fields) != 2 or len(y.shape) != 1:
        raise ValueError(
            "A structured y must be 1-D with two fields, the time and the event; it "
            f"has {listing(fields)}. From a data frame, make it with "
            "frame[[event, time]].to_records(index=False)."
        )
    y = np.asanyarray(y)  # it may be in a file
    return [replace(read_columns(y[name], "y")[0], label=name) for name in fields]


def times_and_events(columns: Sequence[Column]) -> tuple[Array, Array]:
    """Tell the event from the time, whichever comes first, and check both."""
    if len(columns) != 2:
        raise ValueError(
            "A survival target needs two columns, the time and the event; y has "
            f"{len(columns)}."
        )
    numbers = [column.numbers() for column in columns]
    binary = [bool(np.isin(values, (0, 1)).all()) for values in numbers]
    if all(binary):  # then only its type can tell the event
        binary = [column.values.dtype == bool for column in columns]
        if sum(binary) != 1:
            raise ValueError(
                "Both columns of y hold only 0 and 1, so either could be the event. "
                "Make the event boolean, and the time a number."
            )
    if not any(binary):
        codes = min((set(np.unique(values).tolist()) for values in numbers), key=len)
        advice = "For R's coding of 1 (censored) and 2 (event), pass status == 2."
        if len(codes) > 2 and codes <= set(range(10)):
            advice = (
                f"Its {len(codes)} codes may be competing risks. To test the hazard of "
                "one cause, pass status == that cause, so that the others count as "
                "censored; for an event of any cause, pass status != the code for "
                "censored."
            )
        raise ValueError(
            "Neither column of y can be the event, which must be boolean or 0/1, with "
            f"1 where it was seen and 0 where the time is censored. {advice}"
        )
    time = binary.index(False)
    times, events = numbers[time], numbers[1 - time]
    if (times < 0).any():
        raise ValueError(
            f"The time in {columns[time].title} is negative at row "
            f"{columns[time].first_row(times < 0)}. Times must be zero or more: "
            "correct or drop it."
        )
    if not events.any():
        raise ValueError(
            f"There are no events in {columns[1 - time].title}: every time is "
            "censored, so nothing can be tested. Check that 1 or True marks an event."
        )
    return times, events


def warn_if_undeclared(columns: Sequence[Column]) -> None:
    """Warn of two targets that look like an event and a time."""
    if len(columns) != 2:
        return
    for event, time in (columns, columns[::-1]):
        kind = time.values.dtype.kind
        if time.categorical or kind not in "iufm" or not event.measurable:
            continue
        times, flagged = time.floats(), event.values.dtype == bool
        if np.isin(event.floats(), (0, 1)).all() and (
            (times >= 0).all() and (flagged or not np.isin(times, (0, 1)).all())
        ):
            warn(
                "y has a boolean or 0/1 column beside a non-negative one, which were "
                "taken as two separate targets. If they are an event and a time, pass "
                "target_type='survival'; to confirm two targets, pass 'numeric'."
            )
