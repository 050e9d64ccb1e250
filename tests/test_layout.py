"""Imports run one way, and extras load only when used."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skr2

LAYERS = ["_screening", "_r2", "_inference", "_data", "_utils"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    sources = Path(skr2.__file__).parent.joinpath(layer).rglob("*.py")
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    imported = set(re.findall(r"^\s*from skr2\.?(\w*)", text, re.MULTILINE))
    assert layer in imported
    assert imported <= set(LAYERS[LAYERS.index(layer) :])
    assert not re.search(r"sklearn[\w.]*(\._| import _)", text)


def test_imports_make_no_circle():
    """Imports inside functions count too, since they can hide a circle."""
    root = Path(skr2.__file__).parent
    modules = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in root.rglob("*.py")
        if path != root / "__init__.py"
    }
    graph = {}
    for name, path in modules.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = [node.module, *(f"{node.module}.{a.name}" for a in node.names)]
                graph[name] |= set(named) & set(modules)
    assert sum(map(len, graph.values())) > len(graph)
    TopologicalSorter(graph).prepare()  # raises on a circle, and names it


def test_passes_know_no_method():
    passes = (
        Path(skr2.__file__).parent.joinpath("_screening", "scan", "sums").rglob("*.py")
    )
    text = "".join(path.read_text(encoding="utf-8") for path in passes)
    assert "Term" in text
    assert not re.search(r"\.methods|calibrated|asymptotic", text)


def test_importing_loads_no_extra():
    extras = {"numba", "dask", "matplotlib", "tqdm"}
    check = f"import sys, skr2; sys.exit(bool({extras} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
