"""What happens at an end of a parabolic plant."""

from dataclasses import dataclass
from typing import Any

from ..common import checks
from .arguments import Resolver, Signal, exclusive, require_keys

KEYS = ("value", "gradient", "flux", "exchange", "ambient")


@dataclass(frozen=True)
class End:
    """u = `value` if that is set. Otherwise, what flows in is flux + exchange (ambient - u) ± k gradient."""

    value: Signal | None = None
    gradient: Signal = 0.0
    flux: Signal = 0.0
    exchange: float = 0.0
    ambient: Signal = 0.0

    @property
    def signals(self) -> list[Signal | None]:
        return [self.value, self.gradient, self.flux, self.ambient]


def read_end(name: str, given: Any, resolver: Resolver) -> End:
    given = require_keys(name, given, KEYS, "{value: 20}, {flux: 0} or {exchange: 8, ambient: T_room}")
    exclusive(f"{name}: ", given, "value", *KEYS[1:])
    exclusive(f"{name}: ", given, "gradient", *KEYS[2:])
    if ("exchange" in given) != ("ambient" in given):
        raise ValueError(
            f"{name}: exchange and ambient go together, as in {{exchange: 8, ambient: T_room}}; give both."
        )
    exchange = checks.non_negative(f"{name}: exchange", resolver.number(f"{name}: exchange", given.get("exchange", 0)))
    signals = {key: resolver.signal(f"{name}: {key}", value) for key, value in given.items() if key != "exchange"}
    return End(exchange=exchange, **signals)
