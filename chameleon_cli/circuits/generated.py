"""The circuits that the built-in codes come with. Qubit i is data qubit i, and n+j the ancilla of check j."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from chameleon_cli.circuits.generators.detectors import CodeDetectors
from chameleon_cli.circuits.generators.superdense import superdense_layers, superdense_steps
from chameleon_cli.circuits.generators.surface import surface_layers, surface_steps
from chameleon_cli.circuits.ideal.circuit import IdealCircuit, Wait, idle_stretches
from chameleon_cli.circuits.memories import MemoryCircuits
from chameleon_cli.codes.css import CLASSES, CssCode
from chameleon_cli.codes.families import is_built_in_color_code


def has_circuit(code: CssCode) -> bool:
    return code.family == "surface" or is_built_in_color_code(code)


@lru_cache(maxsize=8)
def generated_couplers(code: CssCode) -> tuple[tuple[int, int], ...]:
    steps = surface_steps(code) if code.family == "surface" else superdense_steps(code)
    return tuple(sorted((min(pair), max(pair)) for pairs in steps for pair in pairs))


@lru_cache(maxsize=8)
def generated_circuit(detectors: CodeDetectors) -> IdealCircuit:
    code = detectors.code
    bare = IdealCircuit(layers=(surface_layers if code.family == "surface" else superdense_layers)(detectors))
    waits = [
        Wait(first=first, last=last, slots={qubit: qubit for qubit in qubits})
        for (first, last), qubits in idle_stretches(bare).items()
        if qubits[0] < code.n
    ]
    return replace(bare, waits=waits)


def generated_circuits(code: CssCode, rounds: int) -> MemoryCircuits:
    return MemoryCircuits(
        by_class={
            kind: generated_circuit(CodeDetectors(code=code, basis=kind.other, rounds=rounds))
            for kind in CLASSES
        },
        code=code,
        slot_qubits=range(code.n),
        slot_kinds=[0] * code.n,
        bases=np.zeros(code.n, int),
    )
