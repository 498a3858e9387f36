"""Settings that an object has already used, so that a change to them would be shown but have no effect."""

from functools import cached_property
from typing import Any, ClassVar, NoReturn


class ReadOnlyError(AttributeError, TypeError):
    """It is both of the errors that Python raises for what cannot be assigned to."""


class SetOnce:
    """Refuses a second value for the attributes in `_settings`."""

    _settings: ClassVar[frozenset[str]] = frozenset()
    _remedy: ClassVar[str] = "build a new {cls} with the value that you want"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._settings and (
            name in self.__dict__ or isinstance(getattr(type(self), name, None), cached_property)
        ):
            remedy = self._remedy.format(cls=type(self).__name__, name=name)
            raise ReadOnlyError(f"{name} cannot be changed, since other values were computed from it; {remedy}.")
        object.__setattr__(self, name, value)


class ReadOnlyDict(dict):
    def __init__(self, items: Any = (), remedy: str = "build a new object") -> None:
        super().__init__(items)
        self._remedy = remedy

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ReadOnlyError(
            f"These values cannot be changed, since other values were computed from them; {self._remedy}."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self), self._remedy)
