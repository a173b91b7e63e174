"""Chameleon: per-qubit Clifford frames for quantum error correction.

The supported interface is the `chameleon` command, its JSON output and its files. The only public
Python name is `__version__`; the subpackages are internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
