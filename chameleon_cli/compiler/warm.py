"""Loading, or on first use compiling, the search's machine code."""

import numpy as np

from chameleon_cli.codes.geometric import surface_code
from chameleon_cli.compiler.compile import choose_gates
from chameleon_cli.compiler.score.scorer import Scorer
from chameleon_cli.frames.options import Options


def load_kernels() -> None:
    """Run a tiny compilation, so that timings afterwards measure the search and not the start-up."""
    rates = np.full((9, 3), 1e-3)
    rates[::2, 2] = 5e-3  # enough bias that the first bound leaves something to search
    choose_gates(Scorer.from_paths(surface_code(3)), rates, Options(effort=1e-3))
