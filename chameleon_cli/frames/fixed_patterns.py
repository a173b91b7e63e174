"""Fixed patterns: the frames from earlier work that need no search."""

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.swaps import Space, SwapChoices
from chameleon_cli.support.errors import require_choice

CIRCUIT_FREE_PATTERNS = ("css", "xzzx", "zxxz", "xy", "local", "local-full")
"""The fixed patterns that follow from the code and the rates alone. "css" is the identity frame."""
LAST_GATE = "last-gate"
"""The fixed pattern in which each qubit idles in the basis that its last gate left it in. It is the only
fixed pattern that needs a circuit."""
FIXED_PATTERNS = (*CIRCUIT_FREE_PATTERNS, LAST_GATE)
"""The names of all the fixed patterns."""


def checkerboard(code: CssCode) -> np.ndarray:
    """Return 0 or 1 for each data qubit. The XZZX pattern puts H on the qubits that have 1.

    These are one colour of a lattice, one block of a BB code, or the odd qubits of any other code.
    """
    board = np.zeros(code.n, int)
    board[list(range(1, code.n, 2) if code.checkerboard is None else code.checkerboard)] = 1
    return board


def fixed_pattern_gates(name: str, code: CssCode, rates: np.ndarray) -> np.ndarray:
    """Return the gates of a fixed pattern, with shape (n,).

    The two local patterns (Tiurev et al.) choose each qubit's gate so that the class with the higher rate
    follows the checkerboard. On a chip that is biased towards Z, this gives XZZX. `local` uses only I and H,
    while `local-full` also maps each qubit's rarest error to Y.

    Args:
        name: One of CIRCUIT_FREE_PATTERNS.
        code: The code, which gives the checkerboard.
        rates: Each qubit's (px, py, pz), with shape (n, 3). Only the local patterns read them.
    """
    require_choice("baseline", name, CIRCUIT_FREE_PATTERNS)
    board = checkerboard(code)
    if name.startswith("local"):
        space = Space.BINARY if name == "local" else Space.FULL
        return SwapChoices.from_rates(rates, space).to_gates(board)
    return {"css": 0 * board, "xzzx": board, "zxxz": 1 - board, "xy": 0 * board + GATES.index("H_YZ")}[name]
