"""A docstring gives each argument a line that starts with its name. This makes a list of them."""

import re
from typing import Any

import griffe

_ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)


class ArgumentLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            summary, gap, rest = obj.docstring.value.partition("\n\n")
            obj.docstring.value = summary + gap + _ARGUMENT.sub(r"- `\1`: ", rest)
