"""Frames from earlier work that need no search."""

import numpy as np

from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.cliffords import GATES
from chameleon_cli.frames.swaps import Space, SwapChoices
from chameleon_cli.support.errors import require_choice

BASELINES = ("css", "xzzx", "zxxz", "xy", "local", "local-full")
LAST_GATE = "last-gate"
"""The rule in which a qubit waits in the basis of its last gate. Unlike BASELINES, it needs a circuit."""
RULES = (*BASELINES, LAST_GATE)


def checkerboard(code: CssCode) -> np.ndarray:
    """1 on one colour of the lattice or one block of a BB code; on the odd qubits of any other code."""
    board = np.zeros(code.n, int)
    board[list(range(1, code.n, 2) if code.checkerboard is None else code.checkerboard)] = 1
    return board


def baseline_gates(name: str, code: CssCode, rates: np.ndarray) -> np.ndarray:
    """The local rules (Tiurev et al.) turn each qubit so that its dominant class follows the checkerboard,
    which is XZZX on a Z-biased chip; `local-full` also puts its rarest error on Y."""
    require_choice("baseline", name, BASELINES)
    board = checkerboard(code)
    if name.startswith("local"):
        space = Space.BINARY if name == "local" else Space.FULL
        return SwapChoices.from_rates(rates, space).to_gates(board)
    return {"css": 0 * board, "xzzx": board, "zxxz": 1 - board, "xy": 0 * board + GATES.index("H_YZ")}[name]
