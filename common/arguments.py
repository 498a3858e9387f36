"""Objects that remember how they were built, so that a stored file can say it."""

import inspect
import json
from typing import Any, Self

import numpy as np


class RecordsArguments:
    """Keeps the constructor's arguments, defaults included, so that a subclass has no bookkeeping to do."""

    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        object.__setattr__(instance, "_call", (args, kwargs))
        return instance

    def recorded_arguments(self, *left_out: str) -> dict[str, Any]:
        """The arguments by name, as they read back from JSON."""
        signature = inspect.signature(type(self).__init__)
        bound = signature.bind(self, *self._call[0], **self._call[1])
        bound.apply_defaults()
        named = {}
        for name, value in list(bound.arguments.items())[1:]:
            kind = signature.parameters[name].kind
            if kind is inspect.Parameter.VAR_KEYWORD:
                named.update(value)
            elif kind is not inspect.Parameter.VAR_POSITIONAL and name not in left_out:
                named[name] = value
        return json.loads(json.dumps(named, default=self._plain))

    def _plain(self, value: object) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise ValueError(f"{type(self).__name__} must take only numbers, text and lists, so that files can store them.")
