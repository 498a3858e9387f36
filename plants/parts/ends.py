"""What happens at an end of a parabolic plant."""

from dataclasses import dataclass
from typing import Any

from ...common import checks
from ...numerics.expressions import Expression, number
from .arguments import Resolver, Term, U, exclusive, nothing, require_keys

KEYS = ("value", "gradient", "flux", "exchange", "ambient")


@dataclass(frozen=True)
class End:
    """u = `value` if that is set. Otherwise, what flows in is flux + exchange (ambient - u) ± k gradient."""

    value: Term | None = None
    gradient: Term = nothing("gradient")  # noqa: RUF009
    flux: Term = nothing("flux")  # noqa: RUF009
    exchange: Term = nothing("exchange")  # noqa: RUF009
    ambient: Term = nothing("ambient")  # noqa: RUF009
    is_given: bool = True
    is_total: bool = False  # whether `flux` is all that flows in, with what the field's own flux carries

    @property
    def terms(self) -> list[Term]:
        return [self.value] if self.value else [self.gradient, self.flux, self.ambient, self.exchange]

    def inflow(self, conductivity: Expression, outwards: float) -> Expression:
        exchanged = self.exchange.expression * (self.ambient.expression - U)
        return self.flux.expression + exchanged + number(outwards) * conductivity * self.gradient.expression


def read_value(key: str, given: Any, resolver: Resolver) -> Term:
    if "u" in (term := resolver.signal(key, given)).expression.names:
        raise ValueError(f"{key} sets u, so it cannot depend on u; use `flux` for a law in u.")
    return term


def read_end(name: str, given: Any, resolver: Resolver) -> End:
    given = require_keys(name, given, KEYS, "{value: 20}, {flux: 0} or {exchange: 8, ambient: T_room}")
    exclusive(f"{name}: ", given, "value", *KEYS[1:])
    exclusive(f"{name}: ", given, "gradient", *KEYS[2:])
    if "value" in given:
        return End(read_value(f"{name}: value", given["value"], resolver))
    if ("exchange" in given) != ("ambient" in given):
        raise ValueError(
            f"{name}: exchange and ambient go together, as in {{exchange: 8, ambient: T_room}}; give both."
        )
    key = f"{name}: exchange"
    written = given.get("exchange", 0.0)
    exchange = resolver.term(key, written if isinstance(written, str | dict) else resolver.number(key, written))
    if exchange.expression.names <= resolver.values.keys():
        checks.non_negative(key, exchange.expression.evaluate(resolver.values))
    signals: dict[str, Any] = {
        key: resolver.signal(f"{name}: {key}", value) for key, value in given.items() if key != "exchange"
    }
    return End(exchange=exchange, is_total=list(given) == ["flux"], **signals)
