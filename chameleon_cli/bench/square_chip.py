"""A made-up chip of any size, for timing."""

import numpy as np


def square_chip(side: int, scatter: float, seed: int) -> str:
    """A table in IBM's layout. `scatter` is the deviation of the logarithm of every figure."""
    factors = np.random.default_rng(seed).lognormal(0, scatter, (side * side, 6))
    lines = ["Qubit,T1 (us),T2 (us),Readout length (ns),Readout assignment error,sx error,CZ error"]
    for qubit, (t1, t2, readout, sx, across, down) in enumerate(
        factors * [100, 40, 0.01, 3e-4, 0.003, 0.003]
    ):
        couplers = [f"{qubit + 1}:{across}"] * (qubit % side < side - 1)
        couplers += [f"{qubit + side}:{down}"] * (qubit < side * (side - 1))
        lines.append(f"{qubit},{t1},{t2},1000,{readout},{sx},{';'.join(couplers)}")
    return "\n".join(lines) + "\n"
