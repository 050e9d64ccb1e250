"""Run the tutorials, and write their output and pictures into the pages.

    python docs/tutorials/build.py                  rebuild all the pages
    python docs/tutorials/build.py --check survey   change nothing; fail on any drift

A page's `python` blocks run in order, in one namespace and a scratch folder. What a
block prints goes in a `text` block right below it. The figures that it draws go to the
images that the page shows before its next `python` block.
"""

import argparse
import contextlib
import difflib
import io
import os
import re
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

from skr2 import InferenceWarning

FOLDER = Path(__file__).resolve().parent
STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?P<prose>.*?)(?=^```python\n|\Z)",
    re.DOTALL | re.MULTILINE,
)
IMAGE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def build(page: Path, *, check: bool) -> list[str]:
    """Run a page, and return its faults. Unless checking, drift is mended instead."""
    text, namespace, faults = page.read_text(encoding="utf-8"), {}, []

    def run_step(step: re.Match[str]) -> str:
        # Blank lines in front make a traceback give the line of the page.
        line = text.count("\n", 0, step.start("code"))
        code = compile("\n" * line + step["code"], str(page), "exec")
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, namespace)
        printed = "".join(f"{row.rstrip()}\n" for row in output.getvalue().splitlines())
        stored, where = step["printed"] or "", f"{page.name}, line {line}"
        if check and not same_output(stored, printed):
            rows = stored.splitlines(), printed.splitlines()
            changes = difflib.unified_diff(*rows, "page", "now", lineterm="")
            faults.append("\n".join([f"{where}: the output has changed", *changes]))

        pictures = [render(plt.figure(number)) for number in plt.get_fignums()]
        plt.close("all")
        paths = [page.parent / name for name in IMAGE.findall(step["prose"])]
        if len(pictures) != len(paths):
            faults.append(f"{where}: draws {len(pictures)} but shows {len(paths)}")
        elif check:
            faults.extend(
                f"{where}: {p.name} is missing" for p in paths if not p.exists()
            )
        else:
            for picture, path in zip(pictures, paths, strict=True):
                picture.save(path, optimize=True)
        shown = f"\n```text\n{printed}```\n" if printed else ""
        return f"```python\n{step['code']}```\n{shown}{step['prose']}"

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        # A reader would see this warning, so the page must not pass over it.
        warnings.simplefilter("error", InferenceWarning)
        home = Path.cwd()
        os.chdir(scratch)
        try:
            rebuilt = STEP.sub(run_step, text)
        finally:
            os.chdir(home)
    if not check:
        page.write_text(rebuilt, encoding="utf-8")
    return faults


def render(figure: Figure) -> Image.Image:
    """A picture with few colours, which makes its file a third of the size."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110)
    picture = Image.open(file).convert("RGB")
    return picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)


def same_output(stored: str, printed: str) -> bool:
    """Whether two outputs differ only in layout, and by one in any last decimal."""
    old, new = _words(stored), _words(printed)
    return len(old) == len(new) and all(map(_same_word, old, new))


def _words(output: str) -> list[str]:
    # How pandas and NumPy name their types changes from one version to the next.
    output = re.sub(r"dtype[:=] ?\S+|np\.\w+(?=\()", "", output)
    return re.findall(r"[^\s,()\[\]%]+", output)


def _same_word(old: str, new: str) -> bool:
    if not (NUMBER.fullmatch(old) and NUMBER.fullmatch(new)):
        return old == new
    a, b = Decimal(old), Decimal(new)
    last_place = min(int(a.as_tuple().exponent), int(b.as_tuple().exponent))
    is_count = last_place == 0
    return a == b if is_count else abs(a - b) <= Decimal(10) ** last_place


def main() -> None:
    pages = {page.stem: page for page in sorted(FOLDER.glob("*.md"))}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(pages)}")
    parser.add_argument("--check", action="store_true", help="write nothing")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in pages]:
        parser.error(f"no tutorial is called {unknown[0]}")
    plt.switch_backend("agg")
    faults = [
        fault
        for name in arguments.names or pages
        for fault in build(pages[name], check=arguments.check)
    ]
    if faults:
        advice = "Rebuild with docs/tutorials/build.py, and reread the prose around it."
        raise SystemExit("\n\n".join([*faults, advice]))


if __name__ == "__main__":
    main()
