"""What enters each field's volumes at an end."""

from collections.abc import Mapping

from ...numerics import layout
from ...numerics.expressions import ONE, ZERO, Expression, maximum, number, variable
from ..parts.body import Body
from ..parts.ends import End
from .balances import Stretch
from .fluxes import entering_by_waves
from .grid import Check, Grid


def add_end(grid: Grid, bodies: list[Body], stretch: Stretch, side: int) -> None:
    node = int(stretch.nodes[-side])
    ends = [(body.left, body.right)[side] for body in bodies]
    block = grid.point(float(stretch.block.x[-side]), node)
    area = float(bodies[0].area(grid.x[node]))
    for field, (body, end) in enumerate(zip(bodies, ends, strict=True)):
        entry = len(bodies) * node + field
        inward = number(-1.0 if side else 1.0)
        grid.checks += [Check(term, block, grid.variables[field]) for term in end.terms]
        if end.value and stretch.layers[field].conducts:
            grid.set_to(entry, block, stretch.formula(end.value.expression, field))
            continue
        inflow = (
            ZERO
            if end.value
            else stretch.formula(end.inflow(stretch.layers[field].k.expression, -inward.payload), field)
        )
        if len(bodies) == 1:
            grid.equations.add(layout.READINGS, block, inflow, 0, grid.extras - 2 + side)
        if not end.is_total:
            inflow += _travelling(grid, stretch, field, stretch.formula(body.flux.expression, field), ends, inward)
        grid.equations.add(layout.RATE, block, inflow, 0, entry, area)


def _travelling(
    grid: Grid, stretch: Stretch, field: int, flux: Expression, ends: list[End], inward: Expression
) -> Expression:
    """What its flux and its velocity bring in. A value at the end counts only for the waves that enter there."""
    waves = stretch.waves.get(field)
    name = grid.variables[field]
    outside = {
        grid.variables[each]: stretch.formula(value.expression, each)
        for each in (waves.fields if waves else ())
        if (value := ends[each].value) and not stretch.layers[each].conducts
    }
    if waves is None or not outside:
        return inward * flux
    carried, factor = stretch.carried(field)
    jump = carried.substitute(outside) - carried if name in outside else ZERO
    if len(outside) < len(waves.fields):  # the others follow from the waves that leave
        return inward * flux.substitute(outside) + stretch.upwinding(field) * jump
    by_velocity = inward * (factor + factor.substitute(outside)) * number(0.5)
    if len(waves.fields) == 1 and flux.equals(0):
        return maximum(by_velocity, ZERO) * jump

    def speeds(values: Mapping[str, Expression]) -> tuple[Expression, Expression]:
        least, most = (grid.within_bounds(each).substitute(values) for each in waves.extremes)
        return (least, most) if inward.equals(1) else (-most, -least)

    capacity = stretch.formula(stretch.layers[field].c.expression, field) if len(waves.fields) > 1 else ONE
    if_all_enter = inward * (flux.substitute(outside) - flux) + by_velocity * jump
    return inward * flux + entering_by_waves(if_all_enter, capacity * (outside[name] - variable(name)), speeds, outside)
