"""Every public function still gives the numbers that each release gave."""

import json

import numpy as np
import pytest

import skr2
from tests.reference.answers import HAS_PANDAS, answers, assert_same_answers
from tests.reference.calls import later_calls, released_calls, run, unreleased_calls
from tests.reference.corrections import was_wrong
from tests.support import REFERENCE

RECORDS = {
    int(path.stem.removeprefix("released_")): json.loads(path.read_text())
    for path in sorted(REFERENCE.glob("released_*.json"))
}
INPUT = {name: np.array(values) for name, values in RECORDS[1]["input"].items()}
CALLS = released_calls(**INPUT) | later_calls(**INPUT)


@pytest.mark.parametrize("call", CALLS)
def test_the_numbers_are_those_released(call):
    found = answers(run(CALLS[call]), INPUT["X"])
    releases = [release for release, record in RECORDS.items() if call in record]
    assert releases
    for release in releases:
        recorded = RECORDS[release][call].items()
        expected = {k: v for k, v in recorded if not was_wrong(release, call, k)}
        # A test's few numbers can only be corrected together.
        assert expected or set(found) == {"statistic", "df", "pvalue"}
        assert_same_answers(found, expected, rtol=1e-6)


def test_every_recorded_call_is_still_made():
    for record in RECORDS.values():
        assert record["input"] == RECORDS[1]["input"]
        assert set(record) - {"input"} <= set(CALLS) or not HAS_PANDAS


def test_every_public_function_is_on_record():
    functions = {name for name in skr2.__all__ if name.islower()} - {"datasets", "plot"}
    calls = CALLS | unreleased_calls(**INPUT)
    assert functions <= {call.split(",")[0] for call in calls}
