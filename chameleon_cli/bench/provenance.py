"""The software and hardware behind a result."""

import contextlib
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from chameleon_cli import __version__
from chameleon_cli.support.folders import usable_cores

_LIBRARIES = ("numpy", "numba", "scipy", "stim", "pymatching", "chromobius", "ldpc", "sinter")


def versions() -> dict[str, str]:
    return {
        "chameleon": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }


def hardware() -> dict[str, Any]:
    """Of the machine that runs the command; a cluster's workers may differ."""
    processor = platform.processor()
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*:\s*(.*)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    return {
        "processor": processor,
        "architecture": platform.machine(),
        "cores": usable_cores(),
        "system": platform.system(),
    }
