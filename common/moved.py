"""Import paths of earlier releases, for modules that have since moved."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = __name__.partition(".")[0]
_FOLDERS = {
    ("exact", "common"): "arguments checks files",
    ("exact", "exact.numerics"): "coefficients collocation interpolation",
    ("exact", "exact.backstepping"): "hyperbolic_window kernels parabolic_window",
    ("exact", "exact.plants"): "hyperbolic kinds parabolic plant simulation",
    ("exact", "exact.estimators"): "estimator linear mhe streams",
    ("cli", "common"): "messages",
    ("cli", "exact.numerics"): "formulas",
    ("cli", "measured"): "estimate_plot logs plant_files sensors text_files",
    ("cli.logs", "measured.logs"): "dates header numbers reader rows signals table",
}
MOVED = {
    f"{PACKAGE}.{old}.{name}": f"{PACKAGE}.{new}.{name}"
    for (old, new), names in _FOLDERS.items()
    for name in names.split()
}
# Where the rest of a module went, if it was split as well.
SPLIT = {
    f"{PACKAGE}.exact.plant": f"{PACKAGE}.exact.backstepping.weights",
    f"{PACKAGE}.exact.simulation": f"{PACKAGE}.exact.numerics.stepping",
}


class _MovedModules(MetaPathFinder, Loader):
    """Answers for the paths in MOVED and no others, and loads nothing until one is asked for."""

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        moved = importlib.import_module(MOVED[old])
        if old not in SPLIT:
            sys.modules[old] = moved  # the same object, so that patching either name patches both
            return
        for part in (importlib.import_module(SPLIT[old]), moved):
            vars(module).update({name: value for name, value in vars(part).items() if not name.startswith("__")})


def keep_old_paths() -> None:
    if not any(isinstance(finder, _MovedModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _MovedModules())


def moved_attribute(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`, for programs that reached a module as its attribute."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")
