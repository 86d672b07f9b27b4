"""The MicroPython names that the protection uses, supplied on CPython too.

MicroPython's compiler recognises `const(...)`, `@micropython.viper` and `ptr32` by their
spelling, so import them under exactly these names.
"""

import sys

__all__ = ["TYPE_CHECKING", "const", "micropython", "ptr32"]

TYPE_CHECKING = False  # MicroPython has no `typing`; checkers treat this name as true

if TYPE_CHECKING:
    from typing import Any, Callable, TypeVar

    _Function = TypeVar("_Function", bound=Callable[..., Any])

    def const(value: int) -> int: ...

    class micropython:
        @staticmethod
        def viper(function: _Function) -> _Function: ...

        @staticmethod
        def native(function: _Function) -> _Function: ...

    ptr32 = Any
else:

    def ptr32(value):
        """Outside viper, an array is indexed as it is."""
        return value

    if sys.implementation.name == "micropython":
        import micropython
        from micropython import const
    else:
        const = ptr32

        class micropython:
            viper = native = staticmethod(ptr32)
