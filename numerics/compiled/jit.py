"""How the kernels are compiled and kept."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from ...common import as_found

with as_found():
    import numba
    from numba.core import event
    from numba.core.compiler import Compiler
    from numba.extending import register_jitable

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, so that loops use vector instructions. NaN and infinity keep their meaning.
# No kernel allocates, so they do without reference counts, which cost a third.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
}


def entry(function: Function) -> Function:
    """A kernel that Python calls."""
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(**OPTIONS)(function))


class _LinkedOnly(Compiler):
    """Leaves optimising and machine code to the entry that links this kernel in.

    numba would do both again at every level of calls, which triples the wait. It has no public switch for that, so
    should it rename the methods below, this does nothing, and only that time is lost.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        state: Any = self.state
        library = state.library = state.targetctx.codegen().create_library("kernel")
        needed = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized")
        if all(hasattr(library, name) for name in needed):
            library._optimize_final_module = partial(_set_aside, library)


def _set_aside(library: Any) -> None:
    library._finalized = True
    library._get_module_for_linking()  # which keeps a copy
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"  # so no code is emitted


def inner(function: Function) -> Function:
    """A kernel that only kernels call."""
    return register_jitable(**OPTIONS, pipeline_class=_LinkedOnly)(function)


@register_jitable(**OPTIONS | {"_nrt": True})  # numba's call of BLAS wants its runtime, though it allocates nothing
def multiply(left: Any, right: Any, product: Any) -> None:
    np.dot(left, right, product)


class _Announcer(event.Listener):
    has_spoken = False

    def on_start(self, event: Any) -> None:
        if not self.has_spoken and event.data["dispatcher"].py_func.__module__.startswith(__name__.partition(".")[0]):
            self.has_spoken = True
            log.warning("Compiling the nonlinear solver. That takes under half a minute, and is kept for later runs.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
