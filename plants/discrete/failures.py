"""Why a step had no solution, and what is near to having none."""

from collections.abc import Mapping

import numpy as np

from ...common import Array
from ...numerics.expressions import Expression
from ...numerics.programs import Block
from ..parts.arguments import FIELD, LUMP, PROBE
from .grid import Grid

NEAR = 0.1  # of the range that a field covers


class StepError(ValueError):
    """The plant's equation has no solution over some step, or none was found. `time` is that of the step's end."""

    time = 0.0

    def in_row(self, row: int) -> "StepError":
        return StepError(f"Row {row}: {self}")


def _real(block: Block) -> slice:
    """Its points without the ghosts."""
    return slice(1, -1) if len(block.x) > 1 else slice(None)


def explain(grid: Grid, signals: Mapping[str, float], trial: Array, before: Array, when: str) -> StepError:
    """From the solver's last `trial`, and the state `before` the step."""
    sizes = np.array([np.abs(before[grid.entries(group)]).max() for group in range(len(grid.variables))])
    growths = np.nan_to_num(np.abs(trial) / (sizes[grid.group] + 1), nan=np.inf)
    # The waves' speeds come from the fluxes, so a flux that fails by itself is the nearer cause.
    checks = sorted(grid.checks, key=lambda check: check.sign == "real")
    for term, block, own, sign in checks if growths.max() < 1e4 else ():
        known = block.known(trial.clip(grid.low, grid.high))
        real = _real(block)
        u = known.get(own, 0 * block.x)
        values = (term.expression.evaluate({**signals, **known, "u": u}) + 0 * block.x)[real]
        has_wrong_sign = (values < 0) if sign.endswith(("zero", "real")) else (values <= 0) & bool(sign)
        if not (bad := np.flatnonzero(~np.isfinite(values) | has_wrong_sign)).size:
            continue
        where = when
        if own:
            where += f", at x = {block.x[real][bad[0]]:.4g} and {own.partition(' ')[2]} = {u[real][bad[0]]:.6g}"
        if not np.isfinite(values[bad[0]]):
            problem = "is NaN or infinite"
        elif sign == "rising":
            problem = "must rise with u, but falls or is level"
        elif sign == "real":
            problem = "gives waves whose speed is not a real number"
        else:
            problem = f"must stay {sign}, but is {values[bad[0]]:.3g}"
        return StepError(f"{term.key} {problem} {where}. Guard it with max(...), extend its table, or give `bounds`.")
    worst = int(grid.group[np.nan_to_num(np.abs(trial - before) / (sizes[grid.group] + 1e-300), nan=np.inf).argmax()])
    name = grid.system.groups[worst].name
    return StepError(
        f"The solution blows up, or its solver does not converge, {when}; before it, |{name}| reached "
        f"{sizes[worst]:.3g}. {_suspects(grid, worst)}"
    )


def _suspects(grid: Grid, group: int) -> str:
    """Advice that names only formulas which this field or lump has."""

    def of_the_state(expression: Expression) -> bool:
        return any(name == "u" or name.startswith((FIELD, LUMP, PROBE)) for name in expression.names)

    own = [check.term for check in grid.checks if check.own == grid.variables[group] and check.sign != "real"]
    terms = [term for term in own if term.key and not term.expression.equals(0) and not term.key.endswith("capacity")]
    terms = [term for term in terms if of_the_state(term.expression)] or terms
    keys = ", ".join(dict.fromkeys(f"`{term.key}`" for term in terms))
    advice = f"Check the signs and units of {keys}, and of the ends." if keys else "Check the ends."
    for term in terms:
        if any(part.operation == "divide" and of_the_state(part.operands[1]) for part in term.expression.parts):
            advice += f" `{term.key}` divides by the state, so keep that away from 0: a dry bed needs a thin film."
            break
    if grid.moves:
        advice += " Look for a flow that is far too large in that row."
    return advice


def near_limits(grid: Grid, signals: Mapping[str, float], states: Array) -> list[str]:
    """Warnings about coefficients that turn negative just beyond the values in `states` (sample, entry)."""
    said = {}
    for term, block, own, sign in grid.checks:
        if not (own and sign.startswith("positive")):
            continue
        lowest, highest = (block.known(each)[own][_real(block)] for each in (states.min(axis=0), states.max(axis=0)))
        margin = NEAR * (highest.max() - lowest.min())
        field = own.partition(" ")[2]
        bounds = next(each.bounds for each in grid.system.groups if each.name == field)
        for reached, beyond in ((lowest.min(), lowest.min() - margin), (highest.max(), highest.max() + margin)):
            u = np.clip(beyond, *bounds) + 0 * block.x
            if np.any(term.expression.evaluate({**signals, **block.known(states[-1]), own: u, "u": u}) < 0):
                said[term.key] = (
                    f"{term.key} turns negative between {field} = {reached:.4g}, which the fit "
                    f"reaches, and {beyond:.4g}. Guard it with max(...), or give `bounds`."
                )
    return list(said.values())
