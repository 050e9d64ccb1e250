"""Mends what mkdocstrings would show wrongly in NumPy-style docstrings."""

import re

import griffe

# An argument's choices, as in: mode : {"fpr", "fdr"}
CHOICES = re.compile(r'(?<= : )\{("[^{}]*")\}')
# Several names that share one entry, and that entry's type and description.
SHARED_ENTRY = re.compile(r"^(\w+(?:, \w+)+)((?: : .*)?(?:\n    .*)*)$", re.MULTILINE)
PARAMETERS = re.compile(r"(?<=Parameters\n----------\n)(.+\n?)+")
SEE_ALSO = re.compile(r"(?<=See Also\n--------\n)(.+\n?)+")


def one_entry_each(section):
    """Split shared entries, or each name would show the first one's default."""
    return SHARED_ENTRY.sub(
        lambda entry: "\n".join(name + entry[2] for name in entry[1].split(", ")),
        section.group(),
    )


def as_links(section):
    """The lines of a See Also section, as a list of links."""
    items = []
    for line in section.group().splitlines():
        names, _, purpose = line.partition(" : ")
        links = [
            f"[`{name}`][skr2.{name.removeprefix('skr2.')}]"
            for name in names.split(", ")
        ]
        items.append(f"- {', '.join(links)}: {purpose}\n")
    return "".join(items)


class ReadableApi(griffe.Extension):
    def on_function(self, *, func, loader, **_):
        """Hide private names: type aliases, and the constants that hold defaults."""
        for parameter in func.parameters:
            parameter.annotation = None
            default = parameter.default
            if isinstance(default, griffe.ExprName) and default.name.isupper():
                constant = loader.modules_collection[default.canonical_path]
                parameter.default = constant.value

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            # Left as a set, "two-sided" would be shown as a subtraction.
            text = CHOICES.sub(r"one of \1", obj.docstring.value)
            text = PARAMETERS.sub(one_entry_each, text)
            obj.docstring.value = SEE_ALSO.sub(as_links, text)
