"""A frame as a stim file, or as a list of gates."""

from chameleon_cli.circuits.memory import Memory
from chameleon_cli.circuits.memory_circuit import memory_circuit
from chameleon_cli.circuits.noise import Noise
from chameleon_cli.codes.css import CLASSES, ErrorClass
from chameleon_cli.frames.cliffords import NEGATED, PAULIS, image_of
from chameleon_cli.frames.frame import Frame
from chameleon_cli.support.errors import require_choice
from chameleon_cli.support.text import to_csv


def stim_text(frame: Frame, noise: Noise, basis: str, *, noiseless: bool = False) -> str:
    require_choice("basis", basis, CLASSES)
    rates = frame.rates
    if noiseless:
        rates, noise = 0 * rates, Noise(model=noise.model, rounds=noise.rounds, measure_flip=0.0)
    memory = Memory(code=frame.code, rates=rates, noise=noise, kind=ErrorClass(basis).other)
    placement = frame.placement
    sites = [placement.positions[qubit] for qubit in placement.ancillas if qubit in placement.positions]
    ancilla_points = (
        [(col, row) for row, col in sites]
        if frame.is_on_lattice and len(sites) == len(placement.ancillas)
        else []
    )
    ids = placement.data + (placement.ancillas if noise.model == "circuit" else ())
    comments = [
        f"{frame.code.name}, deformed; {basis.upper()}-basis memory; "
        f"{'noiseless' if noiseless else noise.describe()}"
    ]
    comments += [f"qubit {index} is {qubit}" for index, qubit in enumerate(ids)]
    # Escaping keeps users' names on their comment line, and in the ASCII that stim's readers expect.
    header = "".join(f"# {comment.encode('unicode_escape').decode()}\n" for comment in comments)
    return header + memory_circuit(memory, frame.gates, frame.data_coordinates(), ancilla_points)


def gate_list(frame: Frame) -> str:
    """For each data qubit: its gate, and the physical Paulis that stand for the code's X and Z."""

    def images(kind: str) -> list[str]:
        return [PAULIS[image] for image in image_of(kind, frame.gates)]

    signs = [(1 - 2 * NEGATED[kind][frame.gates].astype(int)).tolist() for kind in CLASSES]
    columns = (
        frame.placement.data,
        frame.gate_names,
        range(frame.code.n),
        images("x"),
        signs[0],
        images("z"),
        signs[1],
    )
    return to_csv(
        ("qubit", "gate", "index", "x_image", "x_sign", "z_image", "z_sign"), zip(*columns, strict=True)
    )
