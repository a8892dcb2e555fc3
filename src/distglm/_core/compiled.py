"""Numba, for the few loops that need it. Only modules of such loops import this one."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from distglm._core.compiled_cache import OptionalCache

Function = TypeVar("Function", bound=Callable[..., Any])

#: Sums may be fused and reordered, which lets loops use vector instructions. NaN and infinity keep
#: their meaning, and a division by zero gives them as in NumPy.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk where that is allowed."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    # What ``cache=True`` does, with our cache. Numba raises if it finds no folder to write to.
    with suppress(RuntimeError, OSError):
        dispatcher._cache = OptionalCache(function)
    return cast(Function, dispatcher)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Write ``llvm.prefetch(address, for reading, into every level of cache, as data)``."""
    pointer = ir.IntType(8).as_pointer()
    integer = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(integer, (0, 3, 1))])


def _prefetch(context: Any, address: Any) -> Any:
    """Numba's form for an intrinsic: its signature, and the function that writes its code."""
    return numba.void(numba.intp), _emit_prefetch


#: In compiled code, asks the processor to start loading an address. It cannot fault.
prefetch = intrinsic(_prefetch)
