"""A written-out system that was rolled into loops: its description lists their tables."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np

from otdgen.runtime.layout import Form, Loop
from otdgen.runtime.tables import pack


class Rolled(Form):
    along = True

    def loops(self, values: dict[str, Any]) -> Iterator[Loop]:
        for loop in self.description["loops"]:
            at = _columns(loop["at"], "<i4", loop["members"])
            states = len(at) - loop["gathered"]
            # A parameter fills a whole vector.
            parameters = [column * self.lanes for column in at[states:]]
            yield pack(at[:states] + parameters, _columns(loop["site"], "<f8", loop["members"]), self.lanes)


def _columns(encoded: str, kind: str, members: int) -> list[np.ndarray]:
    return list(np.frombuffer(base64.b64decode(encoded), kind).reshape(-1, members))
