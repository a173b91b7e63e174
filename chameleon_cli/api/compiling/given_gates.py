"""`compile --gates`: a frame whose gates the user has chosen."""

import os
from dataclasses import replace

from chameleon_cli.api.inputs.arguments import qubit_list
from chameleon_cli.api.options.compiling import CompileRequest
from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.compiler.placement.candidates import named_placement
from chameleon_cli.frames.gate_files import GivenGates, read_gates
from chameleon_cli.frames.options import GIVEN, Options
from chameleon_cli.support.errors import ChameleonError, located


def read_given_gates(
    request: CompileRequest, circuits: MemoryCircuits, *, is_any_distance: bool
) -> tuple[CompileRequest, GivenGates]:
    """Read --gates, and return the request and the gates, in the order of the data qubits.

    If a gate list has a qubit column and there is no --qubits, the request returned names the listed qubits.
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
    with located(_source_of(request)):
        given.require_count(code.n, code.name)
        if given.qubits and circuits.source is None and request.qubits is None and request.resample is None:
            request = replace(request, qubits=given.qubits)
        elif given.qubits and request.qubits is not None:
            named = qubit_list(request.qubits)
            data = named[: code.n] if circuits.source is None else ()
            if sorted(data) == sorted(given.qubits):
                given = given.on(data, code.name)
    return request, given


def with_given_gates(
    given: GivenGates, request: CompileRequest, options: Options, circuits: MemoryCircuits, device: Device
) -> tuple[CompileRequest, Options]:
    """Return the request and the options that use some given gates.

    A gate list names only data qubits. If they set the placement, the ancillas are added to `request.qubits`.
    """
    with located(_source_of(request)):
        circuits.check_between_gates(given.between_gates)
        gates = circuits.code_gates(given.all_gates)
        if options.space == "binary" and gates.max() > 1:
            raise ChameleonError("it has gates beyond I and H; drop --space binary")
        if given.qubits and request.qubits is given.qubits and circuits.couplers and device.has_layout:
            placement = named_placement(device, circuits, given.qubits)
            if not circuits.is_whole(placement) or (
                placement.uncalibrated_couplers and not request.allow_uncalibrated
            ):
                raise ChameleonError(
                    "its qubits are not the data qubits of an intact, calibrated patch. Add --qubits "
                    "FRAME.json "
                    "to use the patch of the frame that it came from, or delete its qubit column"
                )
            request = replace(request, qubits=placement.qubit_ids)
    return request, replace(options, method=GIVEN, given_gates=tuple(gates.tolist()))


def _source_of(request: CompileRequest) -> str:
    is_file = isinstance(request.gates, str | os.PathLike) and os.path.exists(request.gates)
    return str(request.gates) if is_file else "--gates"
