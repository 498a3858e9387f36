"""How the kernels are compiled and kept."""

import hashlib
import logging
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from ...common import as_found

with as_found():
    import numba
    from numba.core import config, event
    from numba.extending import register_jitable

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])
IS_INTERPRETED = bool(vars(config)["DISABLE_JIT"])  # by NUMBA_DISABLE_JIT=1
CACHE_TRIES = 3  # one that finds damaged files, one that cannot save new ones, and one that runs


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of numba's private options that this version has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Sums may be reordered, so that loops use vector instructions. NaN and infinity keep their meaning.
# No kernel allocates, so they do without reference counts, which cost a third.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    **_if_known(_nrt=False, no_cfunc_wrapper=True),
}


def sources_digest(folder: Path) -> str:
    """Of all that the kernels in this folder are made from."""
    files = [*sorted(folder.glob("*.py")), *folder.parent.glob("layout.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def _is_from_the_cache(error: Exception) -> bool:
    """A damaged file can raise nearly anything, so it is told by where the error arose."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(frame.f_globals.get("__name__") == "numba.core.caching" for frame in frames)


class _Entry:
    """A kernel that is kept on disk, and that outlives a cache which is stale, damaged or full."""

    has_warned = False

    def __init__(self, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._function = function
        self._files = f"{source.stem}.{function.__name__}"
        # numba names a kernel's files after it, and itself notices only changes to the file that holds it.
        self._digest = sources_digest(source.parent)
        function.__qualname__ += f"-{self._digest}"
        try:
            self._kernel: Any = numba.njit(cache=True, **OPTIONS)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            self._warn_not_kept("no folder for it can be written")
            self._kernel = numba.njit(**OPTIONS)(function)
        self._remove_files(stale_only=True)

    @classmethod
    def _warn_not_kept(cls, cause: str) -> None:
        if not cls.has_warned:
            cls.has_warned = True
            log.warning(
                "The compiled solver cannot be kept (%s), so every run compiles it again. Set NUMBA_CACHE_DIR to a "
                "folder that can be written.",
                cause,
            )

    def _remove_files(self, stale_only: bool) -> None:
        folder = getattr(getattr(self._kernel, "stats", None), "cache_path", None)
        for file in Path(folder).glob(f"{self._files}-*.nb[ic]") if folder else ():
            if not stale_only or self._digest not in file.name:
                with suppress(OSError):
                    file.unlink()

    def __call__(self, *arguments: Any) -> Any:
        for _ in range(CACHE_TRIES):
            try:
                return self._kernel(*arguments)
            except Exception as error:
                if not _is_from_the_cache(error):
                    raise
                if self._kernel.signatures:  # it has compiled, and only saving it failed
                    self._warn_not_kept(str(error))
                self._remove_files(stale_only=False)
        self._warn_not_kept("its files cannot be read")
        self._kernel = numba.njit(**OPTIONS)(self._function)
        return self._kernel(*arguments)


def entry(function: Function) -> Function:
    """A kernel that Python calls."""
    if IS_INTERPRETED:
        return cast(Function, np.errstate(all="ignore")(function))  # as compiled code is silent
    return cast(Function, _Entry(function))


@cache
def _linked_only() -> dict[str, Any]:
    """The option that leaves optimising and machine code to the entry that links a kernel in.

    numba would do both again at every level of calls, which triples the wait. It has no public switch for that, so
    should it rename the parts below, this does nothing, and only that time is lost.
    """
    try:
        from numba.core.compiler import Compiler
    except ImportError:
        return {}

    class LinkedOnly(Compiler):
        def __init__(self, *arguments: Any, **named: Any) -> None:
            super().__init__(*arguments, **named)
            with suppress(AttributeError):
                state: Any = self.state
                library = state.targetctx.codegen().create_library("kernel")
                needed = ("_optimize_final_module", "_get_module_for_linking", "_final_module", "_finalized")
                if all(hasattr(library, name) for name in needed):
                    library._optimize_final_module = partial(_set_aside, library)
                    state.library = library

    return {"pipeline_class": LinkedOnly}


def _set_aside(library: Any) -> None:
    library._finalized = True
    library._get_module_for_linking()  # which keeps a copy
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"  # so no code is emitted


def inner(function: Function) -> Function:
    """A kernel that only kernels call."""
    return register_jitable(**OPTIONS, **_linked_only())(function)


@register_jitable(**OPTIONS | _if_known(_nrt=True))  # numba's call of BLAS wants its runtime
def multiply(left: Any, right: Any, product: Any) -> None:
    np.dot(left, right, product)


class _Announcer(event.Listener):
    has_spoken = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""  # a function from `exec` may have none
        if not self.has_spoken and module.startswith(__name__.partition(".")[0]):
            self.has_spoken = True
            kept = "" if _Entry.has_warned else ", and is kept for later runs"
            log.warning("Compiling the nonlinear solver. That takes about half a minute%s.", kept)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
