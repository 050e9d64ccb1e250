"""Every example in the docstrings, the README and the manual runs."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

import skr2

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: getattr(module, name)
    for module in (skr2, skr2.datasets, skr2.plot)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.fixture(autouse=True)
def _extras_and_a_scratch_folder(tmp_path, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run_doctest(text, name):
    test = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert not outcome.failed
    return outcome.attempted


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    assert run_doctest(PUBLIC[name].__doc__, name) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page):
    blocks = re.findall(
        r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )
    # CI runs the README's shell commands. Nothing else may escape being run.
    allowed = {"pycon", "text"} | ({"sh"} if page.name == "README.md" else set())
    assert {language for language, _ in blocks} <= allowed
    run_doctest("\n".join(code for kind, code in blocks if kind == "pycon"), page.name)


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("omics_classifier", "Held-out AUC"),
        ("honest_r2", "Cross-validated R²"),
        ("what_drives_it", "LMG shares"),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_examples(script, printed, capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{script}.py"))
    assert printed in capsys.readouterr().out


def test_every_public_name_is_in_the_api_reference_once():
    pages = (ROOT / "docs" / "api").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert sorted(re.findall(r"^::: .*\.(\w+)$", text, re.MULTILINE)) == sorted(PUBLIC)
