"""Imports run one way, and extras load only when used."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import skr2

LAYERS = ["_screening", "_r2", "_inference", "_data"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    sources = Path(skr2.__file__).parent.joinpath(layer).rglob("*.py")
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    imported = set(re.findall(r"^\s*from skr2\.?(\w*)", text, re.MULTILINE))
    assert layer in imported
    assert imported <= set(LAYERS[LAYERS.index(layer) :])
    assert not re.search(r"sklearn[\w.]*(\._| import _)", text)


def test_importing_loads_no_extra():
    extras = {"numba", "dask", "matplotlib", "tqdm"}
    check = f"import sys, skr2; sys.exit(bool({extras} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
