"""Whether a call may go on with the run in a store, which an earlier version of otdgen may have begun."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otdgen.errors import InputError
from otdgen.output.parameters import recorded_parameters
from otdgen.output.record import FORMAT_VERSION

# The value by which a call leaves an option to otdgen. A store then goes on with the value that began it.
_AUTOMATIC = {"method": "auto", "separation": None}
# The version may differ. Any other setting must be the same, and one that a side lacks must be None, False or empty.
_FREE = ("version",)


class FirstFormatError(InputError):
    """A store of format 1 has other settings than the call, but may only have recorded them otherwise."""


def inherited_options(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], path: Path, format_version: int = FORMAT_VERSION
) -> dict[str, Any]:
    """The options that the store decides for the call. A call that asks for another run is refused."""
    wanted = json.loads(json.dumps(wanted))
    stored, wanted = ({**side, "parameters": recorded_parameters(side["parameters"])} for side in (stored, wanted))
    inherited = {
        key: stored[key]
        for key, automatic in _AUTOMATIC.items()
        if key in stored and key in wanted and wanted[key] == automatic != stored[key]
    }
    differences = [
        "the points" if key == "points" else f"{key} ({_brief(stored.get(key))} there, {_brief(wanted.get(key))} here)"
        for key in {**stored, **wanted}
        if key not in (*_FREE, *inherited) and _differs(key, stored, wanted)
    ]
    if differences:
        raise (FirstFormatError if format_version == 1 else InputError)(
            f"The store {path} was made with other settings: {'; '.join(differences[:3])}. "
            "It is unchanged. Choose another name, or delete it to start again."
        )
    return inherited


def _differs(key: str, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    if key in stored and key in wanted:
        return bool(stored[key] != wanted[key])
    return bool(stored.get(key) or wanted.get(key))


def _brief(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:59] + "…"
