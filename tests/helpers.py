"""Independent, slow and obvious ways to compute what the product computes; and small inputs."""

import itertools
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import stim

from chameleon_cli.codes.loader import code_from_matrices, load_code
from chameleon_cli.compiler.score.idle_scorer import IdleScorer

ROOT = Path(__file__).parent.parent
REFERENCE = Path(os.environ.get("CHAMELEON_REFERENCE", ROOT.parent / "shared"))
SAMPLES = Path(__file__).parent / "samples"
GATE_NAMES = ("I", "H", "H_XY", "H_YZ", "C_XYZ", "C_ZYX")
COMMAND = [sys.executable, "-m", "chameleon_cli"]


def matrix(supports, n):
    return np.array([[qubit in support for qubit in range(n)] for support in supports], int).reshape(-1, n)


def all_vectors(n):
    return (np.arange(2**n)[:, None] >> np.arange(n)) & 1


def brute_operators(code, kind, cutoff):
    """Every vector that commutes with the other checks and is no product of its own, as 0/1 rows."""
    own, other = (code.x_checks, code.z_checks) if kind == "x" else (code.z_checks, code.x_checks)
    stabilizers = {row.tobytes() for row in all_vectors(len(own)) @ matrix(own, code.n) % 2}
    vectors = all_vectors(code.n)
    vectors = vectors[(vectors.sum(axis=1) <= cutoff) & ~(vectors @ matrix(other, code.n).T % 2).any(axis=1)]
    return np.array([row for row in vectors if row.tobytes() not in stabilizers])


def table_rows(lut, kind):
    return matrix([set(row) for rows in lut.operators[kind].values() for row in rows.tolist()], lut.code.n)


@cache
def images(name):
    """Which of (px, py, pz) the code's X, Y and Z have under a gate, by stim's tableau."""
    tableau = stim.Tableau.from_named_gate(name)
    return [tableau(stim.PauliString(pauli))[0] - 1 for pauli in "XYZ"]


def seen(rates, gates):
    order = np.array([images(name) for name in GATE_NAMES])[gates]
    return rates[np.arange(len(rates))[:, None], order]


def dense_scores(operators, rates, frames):
    """Both class scores of each frame, from 0/1 rows of operators."""
    code_rates, scores = seen(rates, frames), []
    for rows, column in zip(operators, (0, 2), strict=True):
        rate = code_rates[..., column] + code_rates[..., 1]
        factor = 2 * np.sqrt(rate * (1 - rate))
        scores.append(sum(factor[..., row == 1].prod(axis=-1) for row in rows))
    return scores


def brute_scores(operators, rates, gates):
    """Both class scores of all gatesⁿ frames, as arrays with one axis a qubit."""
    n, scores = len(rates), []
    code_rates = seen(rates, np.arange(gates)[:, None].repeat(n, axis=1))
    for rows, column in zip(operators, (0, 2), strict=True):
        rate = code_rates[..., column] + code_rates[..., 1]
        factor, total = 2 * np.sqrt(rate * (1 - rate)), np.zeros([gates] * n)
        for row in rows:
            term = np.ones([1] * n)
            for qubit in np.flatnonzero(row):
                term = term * factor[:, qubit].reshape([-1 if axis == qubit else 1 for axis in range(n)])
            total += term
        scores.append(total)
    return scores


def objective_of(objective, x, z):
    return {"worst": np.maximum(x, z), "total": x + z, "x": x, "z": z}[objective]


@cache
def scorer_for(spec):
    return IdleScorer.from_code(load_code(spec))


def random_rates(n, seed, scale=0.003):
    return np.random.default_rng(seed).lognormal(0, 1, (n, 3)).clip(max=12) * scale


def ring(n):
    return (np.eye(n, dtype=int) + np.roll(np.eye(n, dtype=int), 1, axis=1)) % 2


HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def product_matrices(a, b):
    (ma, na), (mb, nb) = a.shape, b.shape
    hx = np.hstack([np.kron(a, np.eye(nb)), np.kron(np.eye(ma), b.T)])
    hz = np.hstack([np.kron(np.eye(na), b), np.kron(a.T, np.eye(mb))])
    return hx.astype(np.uint8), hz.astype(np.uint8)


def product_code(a, b):
    return code_from_matrices("product", *product_matrices(a, b))


def many_logicals_code():
    """[[72, 70, 2]]."""
    return code_from_matrices("iceberg", np.ones((1, 72), int), np.ones((1, 72), int))


def write_table(path, rates, ids=None):
    rows = zip(ids or range(len(rates)), np.asarray(rates).tolist(), strict=True)
    Path(path).write_text(
        "qubit,px,py,pz\n" + "".join(f"{qubit},{px},{py},{pz}\n" for qubit, (px, py, pz) in rows)
    )
    return path


def grid_edges(rows, cols):
    cells = itertools.product(range(rows), range(cols))
    return [
        (r * cols + c, (r + dr) * cols + c + dc)
        for r, c in cells
        for dr, dc in ((0, 1), (1, 0))
        if r + dr < rows and c + dc < cols
    ]


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **(pipes | options))


def finish(*arguments, **options):
    process = start(*arguments, **options)
    out, err = process.communicate(timeout=300)
    return process.returncode, out, err


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)


def chip_table(rows, cols, seed=0, scatter=0.3, *, times=None, readouts=None, couplers=None):
    """An IBM-style table of a square lattice. The three dictionaries override single figures; "" is
    unlisted."""
    generator, edges = np.random.default_rng(seed), grid_edges(rows, cols)
    errors = dict(zip(edges, 0.003 * generator.lognormal(0, scatter, len(edges)), strict=True)) | (
        couplers or {}
    )
    links = {qubit: [] for qubit in range(rows * cols)}
    for (a, b), error in errors.items():
        if error is not None:
            links[a].append(f"{b}:{error}")
    lines = ["Qubit,T1 (us),T2 (us),Readout length (ns),Readout assignment error,sx error,CZ error"]
    for qubit, factors in enumerate(generator.lognormal(0, scatter, (rows * cols, 4))):
        t1, t2 = (times or {}).get(qubit, (100 * factors[0], 40 * factors[1]))
        readout = (readouts or {}).get(qubit, 0.01 * factors[2])
        lines.append(f"{qubit},{t1},{t2},1000,{readout},{3e-4 * factors[3]},{';'.join(links[qubit])}")
    return "\n".join(lines) + "\n"


def physical_ids(frame):
    return [qubit["id"] for qubit in frame["qubits"] + frame["ancillas"]]
