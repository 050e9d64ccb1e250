"""Every public function still gives the numbers that each release gave."""

import json

import numpy as np
import pytest

import skr2
from tests.reference.answers import answers, assert_same_answers
from tests.reference.calls import released_calls, run
from tests.reference.corrections import was_wrong
from tests.support import REFERENCE

RECORD = json.loads((REFERENCE / "released_1.json").read_text())
INPUT = {name: np.array(values) for name, values in RECORD.pop("input").items()}
CALLS = released_calls(**INPUT)


@pytest.mark.parametrize("call", RECORD)
def test_the_numbers_are_those_released(call):
    expected = {k: v for k, v in RECORD[call].items() if not was_wrong(call, k)}
    assert expected
    assert_same_answers(answers(run(CALLS[call]), INPUT["X"]), expected, rtol=1e-6)


def test_every_public_function_is_on_record():
    functions = {name for name in skr2.__all__ if name.islower()} - {"datasets", "plot"}
    assert functions <= {call.split(",")[0] for call in RECORD}
