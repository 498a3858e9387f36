"""The settings that one log has chosen, kept for the logs and the rows that come later."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...common import checks
from ...estimators import NonlinearMHE
from ...estimators.bias import BIAS_ARGUMENTS
from ...estimators.least_squares import LeastSquaresMHE
from ...plants import Plant
from ..estimators import NONLINEAR, OPTIMAL
from .bands import Calibration


@dataclass(frozen=True)
class Settled:
    """`arguments` are those of `estimate`, and `walks` the levels of the unknowns."""

    model: str
    arguments: dict[str, Any]
    walks: dict[str, float]
    calibration: Calibration | None

    @classmethod
    def of(cls, mhe: LeastSquaresMHE, calibration: Calibration | None) -> "Settled":
        disturbance = dict(mhe.disturbance) if isinstance(mhe.disturbance, Mapping) else mhe.disturbance
        arguments = {"disturbance": disturbance, "correlation": mhe.correlation, "inputs": mhe.inputs}
        arguments |= {"noise": dict(mhe.noise)} if mhe.noise else {}
        arguments |= mhe.bias_arguments()
        if isinstance(mhe, NonlinearMHE):
            arguments |= {"horizon": mhe.horizon, "nodes": mhe.arguments["nodes"]}
        walks = {name: float(level or 0) for name, level in mhe.plant.unknown.items()}
        return cls(NONLINEAR if isinstance(mhe, NonlinearMHE) else OPTIMAL, arguments, walks, calibration)

    @property
    def is_nonlinear(self) -> bool:
        return self.model == NONLINEAR

    def options(self) -> dict[str, Any]:
        return {"model": self.model, **self.arguments}

    def with_walks(self, plant: Plant) -> Plant:
        return plant.replace(unknown={name: self.walks[name] for name in plant.unknown}) if self.walks else plant

    def plain(self) -> dict[str, Any]:
        values: dict[str, Any] = self.options() | ({"unknown": self.walks} if self.walks else {})
        if calibration := self.calibration:
            stored: dict[str, Any] = {"flat": calibration.flat, "factor": calibration.factor}
            if calibration.by_group is not None:
                stored["by_group"] = dict(calibration.by_group)
            values["calibration"] = stored
        return values

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> "Settled":
        arguments = {
            name: values[name]
            for name in ("noise", "disturbance", "correlation", "inputs", "horizon", *BIAS_ARGUMENTS)
            if name in values
        }
        arguments |= {"nodes": int(values["nodes"])} if "nodes" in values else {}
        calibration = None
        if stored := values.get("calibration"):
            by_group = {
                list(values["disturbance"])[int(group)] if group.isdigit() else group: float(flat)  # version 1 counted
                for group, flat in stored.get("by_group", {}).items()
            }
            flat, factor = (checks.non_negative(name, stored[name]) for name in ("flat", "factor"))
            calibration = Calibration(flat, factor, by_group if "by_group" in stored else None)
        if values["model"] not in (OPTIMAL, NONLINEAR):
            raise ValueError(f"its model is {values['model']!r}")
        return cls(values["model"], arguments, dict(values.get("unknown", {})), calibration)
