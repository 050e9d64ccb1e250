"""What users saved with any release must open, whole, in this one."""

import io
import pickle

import joblib
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.reference.make_saved import answers, fit_all
from tests.support import REFERENCE

FILES = sorted(REFERENCE.glob("saved_*.pickle"))


def layout(value):
    """The names in an object's state, at every depth."""
    if type(value).__module__ == "skr2" and not isinstance(value, tuple):
        return type(value).__name__, layout(vars(value))
    if isinstance(value, dict):
        return {key: layout(inner) for key, inner in value.items()}
    return type(value).__name__


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_old_files_give_their_old_answers(path):
    X, record = pickle.loads(path.read_bytes())
    for saved, expected in record.values():
        for found, wanted in zip(answers(saved, X), expected, strict=True):
            assert_allclose(found, wanted, rtol=1e-6)
        shown = saved.summary() if hasattr(saved, "summary") else saved
        assert saved.method in str(shown)


def test_the_state_is_that_of_the_newest_file():
    """If this fails, migrate old states in `__setstate__`, and save a new file."""
    record = pickle.loads(FILES[-1].read_bytes())[1]
    for name, fitted in fit_all()[1].items():
        assert layout(fitted) == layout(record[name][0])


def test_pickles_name_only_public_classes_by_their_public_path():
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    objects = fit_all()[1]
    summary = objects["calibrated regressor"].summary()
    Recorder(io.BytesIO(pickle.dumps([objects, summary]))).load()
    ours = {pair for pair in named if not pair[0].startswith("numpy")}
    classes = (
        "RobustR2Regressor RobustMarginalScreener R2Result ConfidenceInterval Summary"
    )
    assert ours == {("skr2", name) for name in classes.split()}


def test_joblib_memory_maps(tmp_path):
    X, objects = fit_all()
    joblib.dump(objects, tmp_path / "saved")
    for name, loaded in joblib.load(tmp_path / "saved", mmap_mode="r").items():
        assert isinstance(loaded, getattr(skr2, type(objects[name]).__name__))
        assert_allclose(answers(loaded, X)[0], answers(objects[name], X)[0])
