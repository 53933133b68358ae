"""The form that every other falls back on: straight-line code, with one trajectory in each lane."""

from otdgen.declare.records import Declaration
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import KernelWriter, counts
from otdgen.generate.parts import Part, Scope
from otdgen.package import render


def written_form(declaration: Declaration, scope: Scope) -> Part:
    block = Block(declaration.rates, declaration.states, declaration.keys)
    kernel = KernelWriter(scope, looped=False).kernel(block)
    code = render("straight.pyx.jinja", kernel=kernel, n=len(declaration.states))
    return Part(code, description={"form": "written", **counts([kernel])})
