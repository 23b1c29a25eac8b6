"""Libraries that load when they are first used, since start-up is half of a small job."""

import sys
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

__all__ = ["ArrayLike", "ducc0", "scipy", "version"]


class _Library:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, part: str) -> Any:
        """`scipy.linalg` loads that part alone, and is a plain attribute from then on."""
        if part.startswith("_"):
            raise AttributeError(part)
        setattr(self, part, import_module(f"{self._name}.{part}"))
        return getattr(self, part)


@cache
def version(library: str) -> str:
    """One that is not loaded yet stays so, if its installer has left a record."""
    if library not in sys.modules:
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(library)
    return str(import_module(library).__version__)


if TYPE_CHECKING:
    import ducc0
    import scipy
    from numpy.typing import ArrayLike
else:
    ArrayLike, ducc0, scipy = Any, _Library("ducc0"), _Library("scipy")
