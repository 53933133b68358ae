"""The code of one block: f with the Jacobian's entries, and the products with L and with its transpose."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from otdgen.declare.expressions import name_of, text
from otdgen.generate.blocks import Block
from otdgen.generate.derive import gradients
from otdgen.generate.graph import Node, Trait, topological
from otdgen.generate.landmarks import landmark_statements
from otdgen.generate.lower import Lowering
from otdgen.generate.parts import Scope
from otdgen.generate.printer import Code, comment
from otdgen.generate.table_marks import table_statements

# With a pass per input, no store overlaps the one before it, which would stall. Beyond this the code gets long.
_MOST_TRANSPOSED_PASSES = 12


@dataclass(frozen=True)
class Kernel:
    """The printed block, with how far each site moves through the tables `at` and `site` and through L."""

    columns: int
    indexed: int  # the columns that point into the state
    constants: int
    entries: int
    landmarks: int
    flow: Code
    jvp: Code
    consecutive_jvp: Code | None  # for a chunk in which nothing is scattered
    vjp: Sequence[Code]
    jacobian: Code


def counts(kernels: Sequence[Kernel]) -> dict[str, list[int]]:
    """For the description: what each kernel leaves in L, for one chunk."""
    return {"entries": [kernel.entries for kernel in kernels], "landmarks": [kernel.landmarks for kernel in kernels]}


class KernelWriter:
    """Writes blocks either as straight-line code or, if `looped`, as the bodies of loops over index tables."""

    def __init__(self, scope: Scope, looped: bool, has_ghosts: bool = False) -> None:
        self.scope, self.graph, self.printer = scope, scope.graph, scope.printer
        self.looped, self.has_ghosts = looped, has_ghosts

    def values(self, block: Block) -> Code:
        """The outputs alone, stored in f."""
        leaf, _, sources = self._leaves(block)
        outputs = map(Lowering(self.graph, leaf), block.outputs)
        return self._code([(self._store(block, "f", row), node, "") for row, node in enumerate(outputs)], sources)

    def kernel(self, block: Block) -> Kernel:
        graph, rows = self.graph, len(block.outputs)
        leaf, inputs, sources = self._leaves(block)
        outputs = list(map(Lowering(graph, leaf), block.outputs))
        differentiated = outputs
        if self.scope.one_sided or self.scope.discrete:
            lower = Lowering(graph, leaf, one_sided=True, breaks_ties=self.scope.discrete)
            differentiated = list(map(lower, block.outputs))
        first_input = rows if self.looped else 0
        stored: dict[tuple[str, Node], Node] = {}
        matrix: dict[tuple[int, int], Node] = {}
        for row, gradient in enumerate(gradients(graph, differentiated)):
            for column, node in sorted((first_input + inputs[key], node) for key, node in gradient.items()):
                matrix[row, column] = self._entry(node, column, stored)

        flow = [
            (self._store(block, "f", row, block.accumulates), node, comment(label + block.suffix))
            for row, (node, label) in enumerate(zip(outputs, block.labels, strict=True))
        ]
        flow += [(f"{entry.value} = {form}", node, "") for (form, node), entry in stored.items()]
        surfaces = [Lowering(graph, leaf)(surface.value) for surface in self.scope.surfaces]
        # A map passes over nothing.
        marks = [] if self.scope.discrete else landmark_statements(graph, outputs, surfaces, self.scope.has_kinks)
        marks += table_statements(graph, outputs + surfaces, self._at_sites(block))
        by_row: dict[int, dict[int, Node]] = {row: {} for row in range(rows)}
        by_column: dict[int, dict[int, Node]] = {first_input + index: {} for index in range(len(inputs))}
        for (row, column), node in matrix.items():
            by_row[row][column] = by_column[column][row] = node
        passes = [by_column] if by_column else []
        if self.looped and len(by_column) <= _MOST_TRANSPOSED_PASSES:
            passes = [{column: line} for column, line in by_column.items() if line]
        dense = (
            "add_to_matrix(out, shape.n, at[{}], at[{}], scattered, {{}})" if self.looped else "out[{} * N + {}] = {{}}"
        )
        has_consecutive = self.looped and not block.accumulates
        return Kernel(
            columns=rows + len(inputs) + len(block.gathered) + bool(block.uniform),
            indexed=rows + len(inputs),
            constants=len(block.constants),
            entries=len(stored),
            landmarks=len(marks),
            flow=self._code(flow + marks, sources),
            jvp=self._product(block, by_row, block.accumulates),
            consecutive_jvp=self._product(block, by_row, False, consecutive=True) if has_consecutive else None,
            vjp=[self._product(block, lines, self.looped) for lines in passes],
            jacobian=self._code([(dense.format(*place), node, "") for place, node in matrix.items()], {}),
        )

    def _leaves(self, block: Block) -> tuple[Callable[[sp.Basic], Node], dict[Node, int], dict[Node, str]]:
        """How to look a variable up, the position of each input, and where each local is read from."""
        graph, rows = self.graph, len(block.outputs)
        inputs = {graph.load(f"z{index}", Trait.STATE): index for index in range(len(block.inputs))}
        sources = {
            node: self._read(block, "z", rows + index if self.looped else index) for node, index in inputs.items()
        }
        for index in range(len(block.gathered)):
            sources[graph.load(f"p{index}", Trait.SITE)] = self._read(block, "p", rows + len(inputs) + index)
        for index in range(len(block.constants)):
            sources[graph.load(f"c{index}", Trait.SITE)] = f"site[{index}]"
        local = dict(zip(map(self._key, (*block.inputs, *block.gathered, *block.constants)), sources, strict=True))
        for variable in (*block.inputs, *block.constants):
            if not isinstance(variable, sp.Dummy):
                sources[local[self._key(variable)]] += comment(text(variable))
        shared = self.scope.leaves
        return (lambda variable: local.get(self._key(variable)) or shared[name_of(variable)]), inputs, sources

    def _key(self, variable: sp.Basic) -> object:
        # In a loop, z[i] and z[i + 1] differ, and so do the nameless slots of a shape.
        by_name = not self.looped or not isinstance(variable, sp.Indexed | sp.Dummy)
        return name_of(variable) if by_name else variable

    def _entry(self, node: Node, column: int, stored: dict[tuple[str, Node], Node]) -> Node:
        """What the products read for an entry: a constant as it is, else a slot of L that equal entries share."""
        if node.op == "neg":
            return self.graph.neg(self._entry(node.args[0], column, stored))
        if not node.varies:
            return node
        # A root is infinitely steep at the zeros outside the lattice, which do not move.
        form = f"inside(at[{column}], scattered, {{}})" if self.has_ghosts and node.traits & Trait.ROOT else "{}"
        return stored.setdefault((form, node), self.graph.load(f"L[{len(stored)}]", Trait.SITE))

    def _product(
        self, block: Block, lines: dict[int, dict[int, Node]], accumulate: bool, consecutive: bool = False
    ) -> Code:
        graph = self.graph
        vectors = {index: graph.load(f"v{index}", Trait.SITE) for line in lines.values() for index in line}
        statements = []
        for target, line in lines.items():
            terms = (graph.mul(entry, vectors[index]) for index, entry in line.items())
            store = self._store(block, "out", target, accumulate)
            if consecutive:
                store = f"store({'sums' if target in block.in_sums else 'out'}, at{target}, {{}})"
            statements.append((store, functools.reduce(graph.add, terms, graph.zero), ""))
        reads = {index: self._read(block, "v", index, consecutive) for index in sorted(vectors)}
        return self._code(statements, {vectors[index]: read for index, read in reads.items()})

    def _at_sites(self, block: Block) -> str:
        """Code that clears the lanes of {} that lie past the last site."""
        column = len(block.outputs) + len(block.inputs) + len(block.gathered) if block.uniform else 0
        return f"inside(at[{column}], scattered, {{}})" if self.looped else "{}"

    def _read(self, block: Block, array: str, index: int, consecutive: bool = False) -> str:
        array = "sums" if index in block.in_sums else array
        if index in block.uniform:
            return f"fetch_one({array}, at[{index}])"
        if consecutive:
            return f"load({array}, at{index})"
        return f"fetch({array}, at[{index}], scattered)" if self.looped else f"{array}[{index}]"

    def _store(self, block: Block, array: str, index: int, accumulate: bool = False) -> str:
        if not self.looped:
            return f"{array}[{index}] = {{}}"
        array = "sums" if index in block.in_sums else array
        if index in block.uniform:
            sites = len(block.outputs) + len(block.inputs) + len(block.gathered)
            return f"add_to_one({array}, at[{index}], at[{sites}], scattered, {{}})"
        return f"{'add_to' if accumulate else 'put'}({array}, at[{index}], scattered, {{}})"

    def _code(self, statements: Sequence[tuple[str, Node, str]], sources: dict[Node, str]) -> Code:
        code, needed = self.printer.code(statements), set(topological([node for _, node, _ in statements]))
        reads = {str(node.value): source for node, source in sources.items() if node in needed}
        lines = [f"{name} = {source}" for name, source in reads.items()]
        return replace(code, lines=lines + code.lines, vectors=[*reads, *code.vectors])
