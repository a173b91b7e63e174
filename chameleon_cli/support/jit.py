"""The `kernel` decorator, which compiles hot loops with numba, and a random stream for use in kernels.

Importing this module sets up numba's disk cache, so that it also works from a read-only install with no home
folder, on a full disk, and after a crash has damaged it.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from chameleon_cli.support.folders import PACKAGE, cache_folder, is_writable
from chameleon_cli.support.progress import before_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def _set_up_cache_folder() -> bool:
    """Return whether machine code can be kept on disk. If necessary, point numba at our own cache folder."""
    if "NUMBA_CACHE_DIR" in os.environ and is_writable(Path(os.environ["NUMBA_CACHE_DIR"])):
        return True
    if is_writable(PACKAGE / "__pycache__"):
        return True
    if folder := cache_folder():
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "numba")
    return folder is not None


_CAN_CACHE = _set_up_cache_folder()


@contextlib.contextmanager
def _optional_libraries_hidden() -> Iterator[None]:
    """Make the libraries that numba merely probes for look absent, while numba is being imported.

    numba imports SciPy to check its version, YAML in case there is a configuration file, and coverage in case
    that is measured. Together these take a twentieth of the time of `chameleon compile`. Nothing is hidden
    if another thread might be importing them.
    """
    is_needed = {
        "scipy": False,
        "yaml": os.path.exists(".numba_config.yaml"),
        "coverage": "NUMBA_JIT_COVERAGE" in os.environ,
    }
    hidden = [name for name in is_needed if not (is_needed[name] or name in sys.modules)]
    if threading.active_count() > 1:
        hidden = []
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes an import fail
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


# numba reads NUMBA_CACHE_DIR as it loads, so it is imported only here.
with _optional_libraries_hidden():
    import numba
    from numba.core import environment
    from numba.core.caching import IndexDataCacheFile

_CAN_LOAD_WITHOUT_COMPILER = numba.__version__.startswith("0.68.")
"""The quick way to load a cached kernel uses numba's internals, and is tested only with this version."""


def kernel(function: Function) -> Function:
    """Return `function` compiled by numba. It releases the GIL, and its machine code is kept on disk."""
    compiled = numba.njit(cache=_CAN_CACHE, nogil=True, error_model="numpy")(function)
    if _CAN_CACHE and hasattr(compiled, "_cache"):
        _patch_kernel_cache(compiled._cache)
    if _CAN_LOAD_WITHOUT_COMPILER:
        # Before a first call, numba scans every installed package for extensions. Our kernels use none.
        vars(compiled)["_compilation_chain_init_hook"] = lambda: None
    return cast(Function, compiled)


def _treat_damaged_cache_as_missing(name: str, empty_result: Callable[[], Any]) -> None:
    """Patch numba's cache method `name` to return `empty_result()` if its file cannot be read.

    A cache file that a crash has emptied or cut short is then rebuilt. This covers galois's kernels too.
    """
    load = getattr(IndexDataCacheFile, name)

    def load_unless_damaged(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            return empty_result()

    setattr(IndexDataCacheFile, name, load_unless_damaged)


_treat_damaged_cache_as_missing("_load_index", dict)
_treat_damaged_cache_as_missing("_load_data", lambda: None)


def _load_without_compiler(cache: Any, signature: Any, context: Any) -> Any:
    """Return a kernel's cached machine code, or None if there is none, importing as little as possible.

    numba's own loader first imports its whole compiler, and SciPy, which takes half a second. It then imports
    the module of every numba function that the kernel calls, to give that function its globals. Compiled code
    never reads those.
    """
    from numba.core.runtime import rtsys

    def environment_without_globals(module: str, constants: list[Any], name: str) -> Any:
        if (known := environment.lookup_environment(name)) or module in sys.modules:
            return known or rebuild(module, constants, name)
        bare = environment.Environment({"__name__": module})
        bare.consts[:], bare.env_name = constants, name
        environment.Environment._memo[name] = bare
        return bare

    rtsys.initialize(context)
    # numba holds its compiler lock here, so no other thread sees the replacement.
    rebuild = environment._rebuild_env
    environment._rebuild_env = environment_without_globals
    try:
        return cache._load_overload(signature, context)
    finally:
        environment._rebuild_env = rebuild


def _patch_kernel_cache(cache: Any) -> None:
    """Make one kernel's cache load quickly, survive a full disk, and call `before_compiling` on a miss."""
    save = cache.save_overload
    load = cache.load_overload

    def save_if_possible(*arguments: Any) -> None:
        # A full disk should cost the next run a compilation, not fail this one.
        with contextlib.suppress(OSError):
            save(*arguments)

    def load_or_announce(signature: Any, context: Any) -> Any:
        if _CAN_LOAD_WITHOUT_COMPILER:
            loaded = _load_without_compiler(cache, signature, context)
        else:
            loaded = load(signature, context)
        while loaded is None and before_compiling:
            before_compiling.pop()()
        return loaded

    cache.save_overload = save_if_possible
    cache.load_overload = load_or_announce


def random_state(*seeds: int) -> np.ndarray:
    """Return a new state for `uniform`, as one uint64 in an array, from any number of non-negative seeds."""
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64)


@kernel
def uniform(state: np.ndarray) -> float:
    """Advance `state`, and return the next number in (0, 1) of its SplitMix64 stream.

    The stream is the same on every computer and with every version of numba.
    """
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52
