"""Write api.md from the docstrings: ``python docs/make_api.py``."""

import inspect
import re
from pathlib import Path

import skr2


def signature(function):
    plain = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return str(inspect.Signature(plain))


def markdown(docstring):
    """A NumPy-style docstring as Markdown."""
    lead, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(docstring))
    parts = [lead]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
            continue
        items = []
        for entry in re.split(r"\n(?=\S)", body):
            head, *description = entry.split("\n")
            items.append(
                "\n".join([f"- `{head}`" + ":" * bool(description), *description])
            )
        parts += [f"**{title}**", "\n".join(items)]
    return "\n\n".join(parts)


def entry(name, member, level):
    hidden = name in ("skr2.R2Result", "skr2.Summary", "skr2.InferenceWarning")
    call = "" if hidden else f"`{name.split('.')[-1]}{signature(member)}`\n\n"
    return f"{'#' * level} {name}\n\n{call}{markdown(member.__doc__)}"


def build():
    parts = [
        "# API reference",
        "`docs/make_api.py` writes this page from the docstrings.",
    ]
    for module in (skr2, skr2.datasets, skr2.plot):
        for name in module.__all__:
            if not callable(member := getattr(module, name)):
                continue
            parts.append(entry(f"{module.__name__}.{name}", member, 2))
            for method, function in (
                vars(member).items() if inspect.isclass(member) else ()
            ):
                ours = inspect.isfunction(function) and function.__module__.startswith(
                    "skr2"
                )
                if ours and not method.startswith("_"):
                    parts.append(entry(f"{name}.{method}", function, 3))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(build(), encoding="utf-8")
