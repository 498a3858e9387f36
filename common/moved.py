"""Import paths of earlier releases, for modules that have since moved."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]
# (old folder, new folder): the modules that moved under their own names.
_FOLDERS = {
    ("exact", "common"): "arguments checks files",
    ("exact", "numerics"): "coefficients collocation interpolation",
    ("exact", "numerics.backstepping"): "hyperbolic_window kernels parabolic_window",
    ("exact", "plants"): "hyperbolic kinds parabolic plant simulation",
    ("exact", "estimators"): "estimator linear optimal streams",
    ("exact", "estimators.exact"): "mhe",
    ("exact.numerics", "numerics"): "coefficients collocation elements formulas interpolation stepping",
    ("exact.backstepping", "numerics.backstepping"): "hyperbolic_kernels hyperbolic_window kernels parabolic_kernels "
    "parabolic_window weights",
    ("exact.plants", "plants"): "arguments diffusion ends hyperbolic kinds layers parabolic plant signals simulation "
    "state_space",
    ("exact.estimators", "estimators"): "estimator first_horizon linear streams",
    ("exact.estimators", "estimators.exact"): "explicit mhe",
    ("exact.optimal", "estimators.optimal"): "filter levels mhe model predictor riccati",
    ("measured", "measured.estimating"): "results sensors",
    ("measured", "common"): "text_files",
    ("measured", "export"): "matrix_files",
    ("cli", "common"): "messages text_files",
    ("cli", "numerics"): "formulas",
    ("cli", "measured"): "logs",
    ("cli", "measured.estimating"): "sensors",
    ("cli.logs", "measured.logs"): "dates header numbers reader rows signals table",
    ("plants", "plants.parts"): "arguments body channel conditions ends layers linear_terms starts",
    ("plants", "plants.files"): "yaml_text",
    ("plants", "plants.discrete"): "delay_line diffusion grid state_space stepper volumes",
    ("models", "models.paper"): "adaptive flex fresh_windows green green_trunk linear solutions window_green",
    ("models.flex", "models.paper.flex"): "formula hyperbolic model parabolic series",
    ("evaluate", "evaluate.paper"): "accuracy baselines disturbances figures kalman least_squares observer_baselines "
    "other_signals page rollouts stability tables truth written_plants",
    ("data_gen", "data_gen.paper"): "families pairs signals",
    ("data_gen", "data_gen.records"): "conditions",
}
_RENAMED = {
    "exact.numerics": "numerics",
    "exact.backstepping": "numerics.backstepping",
    "exact.plants": "plants",
    "exact.estimators": "estimators",
    "cli.estimate_plot": "measured.estimating.plot",
    "cli.plant_files": "plants.files.documents",
    "measured.estimate_plot": "measured.estimating.plot",
    "measured.estimation": "measured.estimating.estimate",
    "measured.optimal_run": "measured.estimating.least_squares_run",
    "measured.window_run": "measured.estimating.window_run",
    "measured.plant_files": "plants.files.documents",
    "exact.optimal.stream": "estimators.optimal.recursion",
    "estimators.optimal.stream": "estimators.optimal.recursion",
    "estimators.optimal.starts": "estimators.optimal.linearisation",
    "estimators.nonlinear.stream": "estimators.nonlinear.recursion",
    "estimators.nonlinear.starts": "estimators.nonlinear.first_guess",
    "estimators.nonlinear.follower": "estimators.nonlinear.solver",
    "evaluate.records.ensembles": "evaluate.records.filters",
    "estimators.wild": "estimators.outliers",
    "models.records.stream": "models.records.recursion",
    "models.onnx_export": "export.onnx_graph",
}
MOVED = _RENAMED | {
    f"{old}.{name}": f"{new}.{name}" for (old, new), names in _FOLDERS.items() for name in names.split()
}
# Where the rest of a module went, if it was split as well.
SPLIT = {
    "plants.conditions": ["plants.parts.faults"],
    "evaluate.accuracy": ["evaluate.splits"],
    "evaluate.page": ["evaluate.markup"],
    "exact.optimal.mhe": ["estimators.tracks", "estimators.least_squares"],
    "measured.matrix_files": ["export.files"],
    "exact.plant": ["numerics.backstepping.weights", "plants.paper"],
    "exact.plants.arguments": ["plants.parts.measurements"],
    "exact.parabolic": ["plants.paper"],
    "exact.hyperbolic": ["plants.paper"],
    "exact.simulation": ["numerics.stepping"],
    "exact.estimators": ["estimators.estimator", "estimators.first_horizon", "estimators.streams", "estimators.exact"],
    "exact.estimators.explicit": ["estimators.estimator"],
}
# Functions that moved to a folder above their old one, which may not import them.
MOVED_NAMES = {"measured.export": "export"}


def _imported(name: str) -> ModuleType:
    return importlib.import_module(f"{PACKAGE}.{name}")


class _MovedModules(MetaPathFinder, Loader):
    """Answers for the paths in MOVED and no others, and loads nothing until one is asked for."""

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == PACKAGE and name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        moved = _imported(MOVED[old])
        if old not in SPLIT:
            sys.modules[module.__name__] = moved  # the same object, so that patching either name patches both
            return
        for part in (*map(_imported, SPLIT[old]), moved):
            vars(module).update({name: value for name, value in vars(part).items() if not name.startswith("__")})
        if hasattr(moved, "__path__"):
            module.__path__ = []


def keep_old_paths() -> None:
    if not any(isinstance(finder, _MovedModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _MovedModules())


def moved_attribute(package: str, name: str) -> Any:
    """A package's `__getattr__`, for programs that reached something that has moved as its attribute."""
    old = f"{package}.{name}".partition(".")[2]
    if old in MOVED_NAMES:
        return getattr(_imported(MOVED_NAMES[old]), name)
    if old not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return _imported(old)
