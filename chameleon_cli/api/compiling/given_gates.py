"""`compile --gates`: a frame whose gates the user has chosen."""

import os
from dataclasses import replace

from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.frames.gate_files import GivenGates, read_gates
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.support.errors import ChameleonError, located


def with_given_gates(
    request: CompileRequest, options: Options, circuits: MemoryCircuits, *, is_any_distance: bool
) -> tuple[CompileRequest, Options, GivenGates]:
    """Read --gates, and return the request and the options that use those gates, and the gates as read.

    If a gate list has a qubit column and there is no --qubits, the code is placed on the listed qubits.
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
    is_file = isinstance(request.gates, str | os.PathLike) and os.path.exists(request.gates)
    given = read_gates(request.gates)
    with located(request.gates if is_file else "--gates"):
        given.require_count(code.n, code.name)
        if given.qubits and circuits.source is None and request.qubits is None and request.resample is None:
            request = replace(request, qubits=given.qubits)
        elif given.qubits and request.qubits is not None:
            named = qubit_list(request.qubits)
            data = named[: code.n] if circuits.source is None else ()
            if sorted(data) == sorted(given.qubits):
                given = GivenGates(given.on(data, code.name), data)
        gates = circuits.code_gates(given.gates)
        if options.space == "binary" and gates.max() > 1:
            raise ChameleonError("it has gates beyond I and H; drop --space binary")
    return request, replace(options, method=GIVEN, given_gates=tuple(gates.tolist())), given
