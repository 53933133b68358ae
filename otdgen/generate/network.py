"""The form of a lattice with sums or plain states: its stages level by level, and then the equations.

The Jacobian is the product of those of the steps, so neither it nor its transpose is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from otdgen.declare.expressions import name_of, text
from otdgen.declare.lattice import Lattice
from otdgen.declare.records import Declaration
from otdgen.declare.sums import Stage
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import Kernel, KernelWriter
from otdgen.generate.lattice import access, describe, field_blocks, loop_block, start_blocks
from otdgen.generate.parts import Part, Scope
from otdgen.generate.printer import comment
from otdgen.package import render


@dataclass(frozen=True)
class Step:
    label: str
    index: int  # among the loops or, without a kernel, among the matrices
    kernel: Kernel | None
    moves: bool  # with the state, so that the products pass through it
    earlier: Sequence[int] = ()  # how many entries each earlier loop stores for a chunk


def network_form(declaration: Declaration, scope: Scope) -> Part | None:
    lattice = declaration.form
    if not isinstance(lattice, Lattice) or (not lattice.stages and all(lattice.fields.values())):
        return None
    writer = KernelWriter(scope, looped=True, has_ghosts="zero" in lattice.boundaries.values())
    steps: list[Step] = []
    blocks: list[Block] = []
    kernels: list[Kernel] = []
    matrices: list[dict[str, Any]] = []

    def add_loop(block: Block, moves: bool) -> None:
        blocks.append(_with_uniform(block))
        kernel = writer.kernel(blocks[-1])
        earlier = [other.entries for other in kernels]
        steps.append(Step(_label(block.labels), len(kernels), kernel, moves, earlier))
        kernels.append(kernel)

    for stages in _passes(lattice.stages):
        first = stages[0]
        if first.is_product:
            steps.append(Step(_label([text(first.target)]), len(matrices), None, first.moves))
            matrices.append(_matrix(first))
            continue
        block = loop_block(lattice, first.indices, {stage.target: stage.term for stage in stages})
        if first.summed is not None:
            weights = list(map(access, first.weights))
            block = replace(block, accumulates=True, tables=block.tables | {"weights": weights})
        add_loop(replace(block, suffix=""), first.moves)
    for block in field_blocks(lattice, dict(zip(declaration.keys, declaration.rates, strict=True))):
        add_loop(block, moves=True)

    starts = start_blocks(lattice, declaration)
    start_code = [(block, writer.values(block)) for block in starts]
    return Part(
        render("network.pyx.jinja", steps=steps, kernels=kernels, starts=start_code),
        description={
            **describe(lattice, blocks, kernels, starts),
            "form": "network",
            "sums": {name_of(stage.target): _kept(stage) for stage in lattice.stages},
            "matrices": matrices,
        },
    )


def _passes(stages: Sequence[Stage]) -> list[list[Stage]]:
    """Stages that visit the same sites share a loop, and with it their sines and cosines."""
    passes: dict[object, list[Stage]] = {}
    for stage in sorted(stages, key=lambda stage: stage.level):
        key = (stage.level, stage.indices, stage.summed, stage.weights, stage.moves)
        passes.setdefault(stage.target if stage.is_product else key, []).append(stage)
    return list(passes.values())


def _kept(stage: Stage) -> list[str]:
    return [index for index in stage.indices if index != stage.summed]


def _matrix(stage: Stage) -> dict[str, Any]:
    batch = [name_of(index) for index in stage.term.indices[:-1]]
    return {
        "source": name_of(stage.term),
        "target": name_of(stage.target),
        "batch": batch,
        "indices": stage.indices[len(batch) :],
        "weights": list(map(access, stage.weights)),
    }


def _with_uniform(block: Block) -> Block:
    """Marks the columns that point to one element at every site: a plain state, a total, or a field's first site."""
    if not block.tables["indices"]:
        return block
    places = enumerate(block.tables["at"])
    uniform = [column for column, (_, subscripts) in places if all(subscript == 0 for subscript in subscripts)]
    return replace(block, uniform=uniform, tables=block.tables | {"uniform": uniform})


def _label(names: Sequence[str]) -> str:
    return comment(", ".join(names)).removeprefix("  # ")
