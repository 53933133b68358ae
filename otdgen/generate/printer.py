"""From the graph to lines of Cython. No text of the user's passes through here except by `comment`."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from otdgen.generate.graph import Node, Reading, Trait

_INFIX = {"or": ("|", 1), "xor": ("^", 2), "and": ("&", 3), "add": ("+", 4), "sub": ("-", 4), "mul": ("*", 5)}
_INFIX["div"] = ("/", 5)
_MASKS = {"or", "xor", "and", "not", "less", "less_equal", "equal", "finite"}
_NOT_FINITE = {"nan": "NAN", "inf": "INFINITY"}
_ATOM = 7
_LONGEST_INLINE = 70


def comment(text: str) -> str:
    return "  # " + ascii(text)[1:-1][:60]


@dataclass
class Code:
    lines: list[str] = field(default_factory=list)
    vectors: list[str] = field(default_factory=list)  # the locals to declare
    masks: list[str] = field(default_factory=list)


class Printer:
    """Prints the functions of one module.

    What depends on the parameters alone is read from a slot of p, and what depends on the time too from one of t.
    """

    def __init__(self, parameters: int) -> None:
        self._parameters = parameters
        self.hoisted: dict[Node, int] = {}
        self.timed: dict[Node, int] = {}
        self.lookups: dict[tuple[Reading, ...], str] = {}  # the function that gives these together

    @property
    def slots(self) -> int:
        return self._parameters + len(self.hoisted)

    def code(self, statements: Sequence[tuple[str, Node, str]], hoist: Trait | None = Trait.TIME) -> Code:
        """Each statement is a line with {} for the node, then the node, then a comment.

        Nodes that vary with no more than `hoist` are left to an earlier function.
        """
        code = Code()
        names: dict[Node, tuple[str, int]] = {}
        uses: Counter[Node] = Counter(node for _, node, _ in statements)
        pending = list(uses)
        while pending:
            node = pending.pop()
            varies = node.traits & Trait.VARYING
            if hoist is not None and varies in hoist and node.args and node.op not in (*_MASKS, "neg"):
                slot = (
                    self.timed.setdefault(node, 1 + len(self.timed))
                    if varies
                    else self.hoisted.setdefault(node, self.slots)
                )
                names[node] = (f"{'t' if varies else 'p'}[{slot}]", _ATOM)
                continue
            pending += [argument for argument in dict.fromkeys(node.args) if argument not in uses]
            uses.update(node.args)
            if node.op == "polynomial":
                uses.update(node.args[:1])
        trig = {(node.op, node.args[0]): node for node in uses if node.op in ("sin", "cos") and node not in names}
        for node in sorted(uses, key=lambda node: node.order):
            if node in names:
                continue
            if node.op == "lookup":
                self._look_up(
                    [other for other in uses if other.op == "lookup" and other.args == node.args], names, code
                )
                continue
            if node.op in ("sin", "cos") and all((op, node.args[0]) in trig for op in ("sin", "cos")):
                sine, cosine = f"sin{len(code.lines)}", f"cos{len(code.lines)}"
                names[trig["sin", node.args[0]]], names[trig["cos", node.args[0]]] = (sine, _ATOM), (cosine, _ATOM)
                code.vectors += [sine, cosine]
                code.lines.append(f"sincos({names[node.args[0]][0]}, &{sine}, &{cosine})")
                continue
            operands = [names[argument] for argument in node.args]
            if node.op in ("inverse", "applied"):
                names[node] = (_array(node, [text for text, _ in operands], code), _ATOM)
                continue
            printed = names[node] = _negated(node.args[0], names) if node.op == "neg" else _expression(node, operands)
            if node.args and (
                (uses[node] > 1 and node.op not in ("neg", "element")) or len(printed[0]) > _LONGEST_INLINE
            ):
                name = f"{'m' if node.op in _MASKS else 'x'}{len(code.lines)}"
                (code.masks if node.op in _MASKS else code.vectors).append(name)
                code.lines.append(f"{name} = {printed[0]}")
                names[node] = (name, _ATOM)
        code.lines += [line.format(names[node][0]) + note for line, node, note in statements]
        return code

    def _look_up(self, nodes: list[Node], names: dict[Node, tuple[str, int]], code: Code) -> None:
        """All that is wanted of a table at one place, in one call."""
        nodes = sorted(nodes, key=lambda node: node.value)
        function = self.lookups.setdefault(tuple(node.value for node in nodes), f"look_up{len(self.lookups)}")
        results = [f"x{len(code.lines)}_{index}" for index in range(len(nodes))]
        arguments = [names[argument][0] for argument in nodes[0].args] + [f"&{result}" for result in results]
        names.update({node: (result, _ATOM) for node, result in zip(nodes, results, strict=True)})
        code.vectors += results
        code.lines.append(f"{function}({', '.join(arguments)})")


def _array(node: Node, operands: list[str], code: Code) -> str:
    """Fills a local array, lets a function of mass.h work on it in place, and returns its name."""
    entries = operands if node.op == "inverse" else operands[1:]
    name = f"a{len(code.lines)}_{len(entries)}"
    code.vectors.append(f"{name}[{len(entries)}]")
    code.lines += [f"{name}[{index}] = {entry}" for index, entry in enumerate(entries)]
    if node.op == "inverse":
        code.lines.append(f"invert({name}, {math.isqrt(len(entries))})")
    else:
        code.lines.append(f"apply_inverse({name}, {operands[0]}, {len(entries)})")
    return name


def _negated(node: Node, names: dict[Node, tuple[str, int]]) -> tuple[str, int]:
    """Takes the sign into a sum, where it costs no instruction."""
    text, binding = names[node]
    if binding != _INFIX["add"][1] or node.op not in ("add", "sub"):
        return f"-{text}" if binding >= _INFIX["mul"][1] and text[0] != "-" else f"-({text})", _INFIX["mul"][1]
    return _expression(
        replace(node, op="sub" if node.op == "add" else "add"), [_negated(node.args[0], names), names[node.args[1]]]
    )


def _expression(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    """The code of a node, and how tightly it binds."""

    def operand(index: int, tightness: int) -> str:
        text, binding = args[index]
        return text if binding >= tightness else f"({text})"

    if node.op == "load":
        return str(node.value), _ATOM
    if node.op == "element":
        return f"{args[0][0]}[{node.value}]", _ATOM
    if isinstance(node.value, float):
        # repr keeps every bit, and always reads as a double in C.
        return f"splat({_NOT_FINITE.get(repr(node.value), repr(node.value))})", _ATOM
    if node.op in _INFIX:
        symbol, tightness = _INFIX[node.op]
        return f"{operand(0, tightness)} {symbol} {operand(1, tightness + 1)}", tightness
    if node.op == "not":
        return f"~{operand(0, _ATOM)}", 6
    if node.op == "polynomial":
        horner = operand(len(args) - 1, _ATOM)
        for index in range(len(args) - 2, 0, -1):
            horner = f"({operand(index, _INFIX['mul'][1])} + {operand(0, _ATOM)} * {horner})"
        return horner, _ATOM
    if node.op in ("side", "cell"):
        free = f"0.5 * sign({args[1][0]})" if node.op == "side" else f"floor({args[1][0]}) + 0.5"
        return f"select(equal({args[0][0]}, splat(0)), {free}, {args[0][0]})", _ATOM
    if node.op == "frozen":
        return args[0]
    if node.op == "clamped":
        return f"at_most(at_least({args[0][0]}, -{args[1][0]}), {args[1][0]})", _ATOM
    return f"{node.op}({', '.join(text for text, _ in args)})", _ATOM
