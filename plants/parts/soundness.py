"""Whether a coupled plant's waves have real speeds and the right ends, and how fast it is, at a typical state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common import Array
from ...numerics.expressions import Expression
from .arguments import PARAMETER, Term
from .body import Body
from .ends import End
from .fields import System
from .waves import Waves, find_waves

SIDES = ("left", "right")


def _typical(system: System, x: Array) -> tuple[dict[str, Any], set[str]]:
    """A value for each field and lump; and the names whose values are more than a guess."""
    values: dict[str, Any] = system.resolver.values | {"x": x}
    known = {name for name in values if name.removeprefix(PARAMETER) not in system.resolver.unknown}
    for each in system.groups:
        if isinstance(each.start, Term) and each.start.expression.names <= known:
            values[each.variable] = each.start.expression.evaluate(values)
            known.add(each.variable)
        else:
            values[each.variable] = float(np.clip(1.0, *each.bounds))
    return values, known


def _value(expression: Expression, values: dict[str, Any]) -> Array:
    return expression.evaluate(dict.fromkeys(expression.names, 1.0) | values) + 0 * values["x"]


def _speeds(waves: Waves, values: dict[str, Any]) -> np.ndarray:
    """(position, wave)."""
    matrices = np.array([[_value(each, values) for each in row] for row in waves.speeds]).transpose(2, 0, 1)
    return np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))


def _names(waves: Waves) -> set[str]:
    return {name for row in waves.speeds for each in row for name in each.names}


def _is_idle(end: End) -> bool:
    return not end.value and all(term.expression.equals(0) for term in end.terms)


def check_waves_and_ends(system: System, bodies: Sequence[Body]) -> bool:
    """Returns whether anything travels that does not also diffuse."""
    variables = [each.variable for each in system.groups]
    travels = False
    length = bodies[0].layers[-1].right
    values, known = _typical(system, np.linspace(0, length, 33))
    for side, word in enumerate(SIDES):
        layers = [body.layers[-side] for body in bodies]
        ends = [(body.left, body.right)[side] for body in bodies]
        found = find_waves(bodies, layers, variables)
        for index, (field, layer, end) in enumerate(zip(system.fields, layers, ends, strict=True)):
            label = f"fields: {field.name}"
            if layer.conducts and not end.is_given:
                raise ValueError(f"{label} has too few ends: it conducts, so it needs a `{word}`, such as {{flux: 0}}.")
            if not layer.conducts and not end.gradient.expression.equals(0):
                raise ValueError(f"{label}: {word}: a gradient needs a conductivity; give a value or a flux.")
            is_still = not layer.conducts and not any(index in waves.fields for waves in found)
            if is_still and not _is_idle(end) and bodies[index].flux.expression.equals(0):
                raise ValueError(f"{label} has too many ends: nothing flows or conducts in it, so leave out `{word}`.")
        for waves in found:
            label = "fields: " + " and ".join(system.fields[each].name for each in waves.fields)
            speeds = _speeds(waves, values)
            is_known = _names(waves) <= known
            if is_known and (np.abs(np.imag(speeds)) > 1e-6 * np.abs(speeds).max()).any():
                raise ValueError(
                    f"{label}: their fluxes give waves with no real speed, which grow without bound. Check the signs: "
                    "if each of two fields drives the other's flux, both terms need the same sign."
                )
            if not any(layers[each].conducts for each in waves.fields):
                travels = True
                inward = np.real(speeds)[-side] * (-1 if side else 1)
                entering = int((inward > 1e-9 * np.abs(speeds).max()).sum()) if is_known else None
                _count_ends(label, side, waves, [bodies[each] for each in waves.fields], entering, set(variables))
    return travels


def _count_ends(
    label: str, side: int, waves: Waves, bodies: list[Body], entering: int | None, states: set[str]
) -> None:
    """`entering` is the number of waves that enter at this side, if that is known."""
    word = SIDES[side]
    ends = [(body.left, body.right)[side] for body in bodies]
    names = _names(waves)
    has_any = any(end.is_given for body in bodies for end in (body.left, body.right))
    if entering is None:
        if len(bodies) == 1 and not has_any and not names & states:
            raise ValueError(f"{label} has too few ends: give the value of what enters, as in left: {{value: T_in}}.")
        return
    values = sum(bool(end.value) for end in ends)
    is_fixed = not names & states
    may_reverse = len(bodies) == 1 and any(name != "x" for name in names)
    if values > entering and is_fixed and not may_reverse:
        raise ValueError(
            f"{label}: too many ends at the {word}. {entering} wave(s) enter there, but {values} value(s) are given; "
            f"leave out {'one of them' if entering else f'`{word}`'}."
        )
    given = sum(end.is_given for end in ends)
    if is_fixed and given < entering and (given or entering == len(bodies)):
        raise ValueError(
            f"{label}: too few ends at the {word}. {entering} wave(s) enter there, but {given} end(s) are given; add "
            f"{word}: {{value: ...}}."
        )


def time_scale(system: System, bodies: Sequence[Body]) -> float:
    """Each field and lump settles by its fastest process, and the slowest of them sets the plant's time."""
    variables = [each.variable for each in system.groups]
    length = bodies[0].layers[-1].right
    times = []
    values, _ = _typical(system, np.array([length / 2]))
    layers = [body.layers[len(body.layers) // 2] for body in bodies]
    rates = [layer.diffusivity / length**2 for layer in layers] + [0.0] * len(system.lumps)
    for waves in find_waves(bodies, layers, variables):
        for field in waves.fields:
            capacity = layers[field].capacity(values["x"])[0] if len(waves.fields) == 1 else 1.0
            rates[field] += float(np.abs(_speeds(waves, values)).max() / capacity / length)
    sources = [
        (body.source.expression + layer.source.expression, layer.c) for body, layer in zip(bodies, layers, strict=True)
    ]
    sources += [(lump.source.expression, lump.capacity) for lump in system.lumps]
    for rate, name, (source, capacity) in zip(rates, variables, sources, strict=True):
        own = abs(_value(source.derivative("u") / capacity.expression, values | {"u": values[name]})[0])
        if 0 < (total := rate or own) < np.inf:
            times.append(1 / total)
    return float(max(times, default=1.0))
