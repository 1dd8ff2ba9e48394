"""Compiling hot loops."""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime
from numba.core.typing import Signature

F = TypeVar("F", bound=Callable[..., Any])

# Lets sums vectorise, but unlike full fastmath keeps NaN meaning "missing". Test for it with `x == x`:
# `isfinite` works by `x - x`, which reordering may turn into 0.
REORDER = {"reassoc", "contract", "nsz", "arcp"}
# `_QuickCache` uses numba's private parts, so a version that it was not tested with starts the slower way.
_QUICK_CACHE_FITS = numba.__version__.startswith("0.68.")

log = logging.getLogger("cardiostream")


class _FirstCompile(event.Listener):  # type: ignore[misc]
    """Says once that a wait is coming. Code that is found in the cache does not get here."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.info("compiling for this machine; only a first start takes this long")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _FirstCompile())


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads compiled code without first setting up the compiler, which is a tenth of a warm start.

    The compiler sets itself up if it is needed after all.
    """

    def load_overload(self, signature: object, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(signature: str | Signature | Sequence[str | Signature] | None = None, **options: Any) -> Callable[[F], F]:
    """numba.njit, cached on disk and without the GIL.

    Give a signature (text or numba's own, or a list of them) to whatever Python calls: it is then compiled
    on import, never at a first sample. Leave it out for a function that only kernels call. The cache notices
    changes to the kernel's own file alone, so keep kernels that call each other together.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    signatures = [signature] if isinstance(signature, str | Signature) else signature or []

    def compiled(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return function
        try:
            dispatcher: Any = numba.njit(**{"cache": True, **options})(function)
        except RuntimeError:
            _say_uncached()
            dispatcher = numba.njit(**{**options, "cache": False})(function)
        if _QUICK_CACHE_FITS and isinstance(dispatcher._cache, caching.FunctionCache):
            dispatcher._cache = _QuickCache(function)
        for each in signatures:
            dispatcher.compile(each)
        if signatures:
            dispatcher.disable_compile()
        return cast("F", dispatcher)

    return compiled


@functools.cache
def _say_uncached() -> None:
    log.warning("no folder can keep the compiled code, so every start compiles: name one in NUMBA_CACHE_DIR")
