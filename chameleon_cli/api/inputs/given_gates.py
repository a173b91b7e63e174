"""Reading `compile --gates`, with which a user chooses the frame's gates."""

import os

from chameleon_cli.api.options.compile import CompileRequest
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.compiler.inputs import GateList
from chameleon_cli.frames.gate_lists import read_gates
from chameleon_cli.support.errors import ChameleonError, located


def read_gate_list(
    request: CompileRequest,
    circuits: MemoryCircuits,
    qubits: tuple[str, ...] | None,
    *,
    is_any_distance: bool,
) -> GateList:
    """Return the gates of `--gates`, in the order of the data qubits.

    A gate list that has a qubit column also sets the placement, unless `--qubits` does.

    Args:
        qubits: The ids that `--qubits` gives, if any.
        is_any_distance: Whether the code is `surface` with no distance, which `--gates` cannot go with.
    """
    assert request.gates is not None
    clashes = {
        f"--method {request.method}": request.method != "anneal",
        "--refine": request.refine,
        "--adapt": request.adapt,
        "--margin": request.margin is not None,
        "--min-gain": request.min_gain is not None,
    }
    if clash := next((flag for flag, is_given in clashes.items() if is_given), None):
        raise ChameleonError(f"--gates fixes every gate, so {clash} has no effect; drop one of them")
    if is_any_distance:
        raise ChameleonError(
            "--gates needs a code of a known size; give its distance, as in --code surface:5"
        )
    code = circuits.code
    given = read_gates(request.gates)
    sets_placement = False
    with located(_source_of(request)):
        given.require_count(code.n, code.name)
        if given.qubits and circuits.source is None:
            if qubits is None:
                sets_placement = request.resample is None
            elif sorted(qubits[: code.n]) == sorted(given.qubits):
                given = given.ordered_for(qubits[: code.n], code.name)
    return GateList(gates=given, source=_source_of(request), sets_placement=sets_placement)


def _source_of(request: CompileRequest) -> str:
    """Return what messages call the gate list: its path, or "--gates" if it was typed out."""
    is_file = isinstance(request.gates, str | os.PathLike) and os.path.exists(request.gates)
    return str(request.gates) if is_file else "--gates"
