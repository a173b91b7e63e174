"""A chip's program as OpenQASM 3, on physical qubits.

stim's own `to_qasm` is not used: it writes H_XY and C_ZYX as other gates.
"""

from chameleon_cli.circuits.program.pulses import ANGLES
from chameleon_cli.circuits.writers.native import Instruction, NativeProgram
from chameleon_cli.support.text import comment_lines

_DEFINITIONS = {
    "ecr": "gate ecr a, b { s a; sx b; cx a, b; x a; }\n",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }\n",
    "r": "gate r(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
    "prx": "gate prx(theta, phi) a { U(theta, phi - pi/2, pi/2 - phi) a; }\n",
}


def qasm_text(program: NativeProgram) -> str:
    names = {index: f"${number}" for index, number in program.numbers.items()}
    lines = []
    for block in program.blocks:
        lines += [f"{_head(each)} {', '.join(names[qubit] for qubit in each.qubits)};\n" for each in block]
        lines.append(f"barrier {', '.join(names.values())};\n")
    comments = [program.title, "m holds the results in stim's order of measurements"]
    comments += [f"{names[index]} is {qubit}, stim's qubit {index}" for index, qubit in program.ids.items()]
    used = dict.fromkeys(each.name for block in program.blocks for each in block)
    definitions = "".join(_DEFINITIONS.get(name, "") for name in used)
    header = f'OPENQASM 3.0;\n{comment_lines("//", comments)}include "stdgates.inc";\n{definitions}'
    return f"{header}bit[{program.bits}] m;\n{''.join(lines)}"


def _head(instruction: Instruction) -> str:
    if instruction.bit is not None:
        return f"m[{instruction.bit}] = measure"
    if instruction.name == "delay":
        return f"delay[{instruction.ns:.10g}ns]"
    angles = ", ".join(ANGLES[angle] for angle in instruction.angles)
    return f"{instruction.name}({angles})" if angles else instruction.name
