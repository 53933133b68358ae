"""The form that every other falls back on: straight-line code, with one trajectory in each lane."""

from otdgen.declare.records import Declaration
from otdgen.generate.blocks import Block
from otdgen.generate.kernels import KernelWriter, counts
from otdgen.generate.parts import Part, Scope
from otdgen.generate.small_step import small_step, usual_stepper
from otdgen.package import render


def written_form(declaration: Declaration, scope: Scope) -> Part:
    block = Block(declaration.rates, declaration.states, declaration.keys)
    kernel = KernelWriter(scope, looped=False).kernel(block)
    code = render("straight.pyx.jinja", kernel=kernel, n=len(declaration.states))
    step = small_step(kernel, len(declaration.states), usual_stepper(scope))
    description = {"form": "written", **counts([kernel]), **step.description}
    return Part(f"{code}\n\n{step.code}", step.members, description)
