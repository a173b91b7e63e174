"""numba, set up so that it also works from a read-only install with no home folder."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from chameleon_cli.support.folders import PACKAGE, cache_folder, is_writable
from chameleon_cli.support.progress import before_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def _choose_cache() -> bool:
    if "NUMBA_CACHE_DIR" in os.environ and is_writable(Path(os.environ["NUMBA_CACHE_DIR"])):
        return True
    if is_writable(PACKAGE / "__pycache__"):
        return True
    if folder := cache_folder():
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "numba")
    return folder is not None


_CAN_CACHE = _choose_cache()

import numba  # noqa: E402  (reads NUMBA_CACHE_DIR as it loads)
from numba.core.caching import IndexDataCacheFile  # noqa: E402

_LEAN_LOADING_TESTED = numba.__version__.startswith("0.68.")


def kernel(function: Function) -> Function:
    """Compile a hot loop. It releases the GIL, and its machine code is kept on disk."""
    compiled = numba.njit(cache=_CAN_CACHE, nogil=True, error_model="numpy")(function)
    if _CAN_CACHE and hasattr(compiled, "_cache"):
        _adapt_cache(compiled._cache)
    return cast(Function, compiled)


def _forgive_damage(name: str, nothing: Callable[[], Any]) -> None:
    """A cache file that a crash emptied or cut short counts as absent, and so is rebuilt. galois's too."""
    load = getattr(IndexDataCacheFile, name)

    def load_if_sound(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            return nothing()

    setattr(IndexDataCacheFile, name, load_if_sound)


_forgive_damage("_load_index", dict)
_forgive_damage("_load_data", lambda: None)


def _adapt_cache(cache: Any) -> None:
    save = cache.save_overload
    load = cache.load_overload

    def save_if_possible(*arguments: Any) -> None:
        # A full disk should cost the next run a compilation, not fail this one.
        with contextlib.suppress(OSError):
            save(*arguments)

    def load_or_announce(signature: Any, context: Any) -> Any:
        if _LEAN_LOADING_TESTED:
            # numba would first load its whole compiler, and SciPy: half a second. Running needs only this.
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
        loaded = (cache._load_overload if _LEAN_LOADING_TESTED else load)(signature, context)
        while loaded is None and before_compiling:
            before_compiling.pop()()
        return loaded

    cache.save_overload = save_if_possible
    cache.load_overload = load_or_announce


def random_state(*seeds: int) -> np.ndarray:
    """The state for `uniform`, from any number of non-negative seeds."""
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64)


@kernel
def uniform(state: np.ndarray) -> float:
    """The next number in (0, 1) of a SplitMix64 stream: the same on every machine and numba version."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52
