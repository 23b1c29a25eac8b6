"""`class Edge(Frozen)` is `@dataclass(frozen=True) class Edge`, made in a quarter of the time.

That decorator compiles six methods for each class, which took a fifteenth of a small job.
Here it compiles only `__init__`, and the classes share the rest.
"""

from dataclasses import Field, FrozenInstanceError, dataclass, field, fields
from typing import Any, ClassVar, dataclass_transform


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Frozen:
    """With `eq=False` an object equals only itself, so one that holds arrays can be a key."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls, eq: bool = True, kw_only: bool = False) -> None:
        cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` works out a signature for it
        for name in ("__eq__", "__hash__"):
            setattr(cls, name, getattr(Frozen if eq else object, name))
        dataclass(repr=False, eq=False, kw_only=kw_only)(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        """Only `__init__` meets a field that has no value yet."""
        if name in self.__dict__ or name not in self.__dataclass_fields__:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete field {name!r}")

    def _compared(self) -> tuple[Any, ...]:
        return tuple(getattr(self, one.name) for one in fields(self) if one.compare)

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())

    def __repr__(self) -> str:
        shown = (f"{one.name}={getattr(self, one.name)!r}" for one in fields(self) if one.repr)
        return f"{type(self).__qualname__}({', '.join(shown)})"
