"""The decorators through which every kernel is compiled.

Kernels release the GIL and are spread over cores by `threads`, because numba's own `parallel`
does not survive a fork. None assumes finite values, so NaN and infinity keep their meaning.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from densiflow._numerics.kernel_cache import cache_for, source_digest
from densiflow._numerics.pipelines import CalleePipeline, EntryPipeline

F = TypeVar("F", bound=Callable[..., Any])

TILE = 128
"""Points in a tile. A tile is stored by column, so loops over its points vectorise."""


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_CALLEE: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": CalleePipeline, **_OPTIONS}


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    compiled._cache = cache_for(function, source_digest(_cached))  # this file sets the options
    return compiled


def _jit(function: F, flags: set[str]) -> F:
    # Left as a call, a kernel would run one of two differently rounded copies of its callee: the
    # callee's own if that was just compiled, and otherwise the one that was cached with the caller.
    compiled = numba.njit(nogil=True, fastmath=flags, forceinline=True, **_OPTIONS)(function)
    return cast(F, _cached(compiled, function))


def kernel(function: F) -> F:
    """Compile `function`, keeping the order of its arithmetic."""
    return _jit(function, {"contract"})


def summing_kernel(function: F) -> F:
    """Compile `function`, letting its sums be reordered so that they vectorise."""
    return _jit(function, {"contract", "reassoc", "nsz"})


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and that no other kernel calls: its caller gives it the
    arrays to fill. It counts no references, so it compiles in a fraction of the time."""
    compiler = numba.njit(
        nogil=True, fastmath={"contract"}, _nrt=False, pipeline_class=EntryPipeline, **_OPTIONS
    )
    return cast(F, _cached(compiler(function), function))


def subroutine(function: F) -> F:
    """A part of one or more lean kernels."""
    source_digest(function)
    return cast(F, numba.njit(fastmath={"contract"}, _nrt=False, **_CALLEE)(function))


def inline(function: F) -> F:
    """Compile a small function into its callers, so that it does not stop vectorisation."""
    source_digest(function)
    return cast(F, numba.njit(fastmath={"contract"}, forceinline=True, **_CALLEE)(function))


class TileKernel:
    """A function `(parameters, tile, n, width)` that other kernels call by its address.

    Rows 0 to n - 1 of the tile hold the coordinates of `width` points, row n their running
    log-determinant, and the rest is scratch space. It is compiled on first use.
    """

    _pointer = types.CPointer(types.float64)
    _signature = types.void(_pointer, _pointer, types.int64, types.int64)
    _lock = threading.Lock()

    def __init__(self, function: Callable[[Any, Any, int, int], None]) -> None:
        self._function = function
        self._compiled: Any = None
        source_digest(function)

    def _compile(self) -> Any:
        options = {"error_model": "numpy", "fastmath": {"contract"}}
        signature = self._signature.args, self._signature.return_type
        compiled = _cached(CFunc(self._function, signature, {}, options), self._function)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        if self._compiled is None:
            with self._lock:
                self._compiled = self._compiled or self._compile()
        return int(self._compiled.address)


def _call_tile_kernel() -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address, parameters, tile, n, width = arguments
        pointer = ir.DoubleType().as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [pointer, pointer, n.type, width.type])
        pointers = [builder.inttoptr(value, pointer) for value in (parameters, tile)]
        builder.call(builder.inttoptr(address, shape.as_pointer()), [*pointers, n, width])

    return types.void(*[types.int64] * 5), generate


call_tile_kernel: Callable[[int, int, int, int, int], None] = intrinsic(
    lambda context, address, parameters, tile, n, width: _call_tile_kernel()
)

view: Callable[..., Any] = numba.carray
"""Inside a kernel, the array of a given shape that starts at a pointer."""
