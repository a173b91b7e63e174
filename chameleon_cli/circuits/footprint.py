"""What a code or a circuit needs of a chip, and whether some qubits of a chip give it that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from chameleon_cli.calibration.chip.device import Device
from chameleon_cli.circuits.generated import generated_couplers, has_circuit
from chameleon_cli.circuits.memories import MemoryCircuits
from chameleon_cli.circuits.reading.waits import read_circuits
from chameleon_cli.codes.css import CssCode
from chameleon_cli.frames.frame import Frame
from chameleon_cli.frames.placement import Placement
from chameleon_cli.support.errors import ChameleonError
from chameleon_cli.support.qubits import coupler_name, natural_order


@dataclass(frozen=True, kw_only=True, eq=False)
class Footprint:
    """The circuit's qubit indices and the pairs that share gates. A code with no circuit has only data
    qubits."""

    code: CssCode
    qubits: Sequence[int]
    couplers: Sequence[tuple[int, int]] = ()
    user_circuits: MemoryCircuits | None = None

    @staticmethod
    @lru_cache(maxsize=8)
    def of_code(code: CssCode) -> "Footprint":
        if not has_circuit(code):
            return Footprint(code=code, qubits=range(code.n))
        return Footprint(
            code=code, qubits=range(code.n + len(code.checks)), couplers=generated_couplers(code)
        )

    @classmethod
    def of_circuits(cls, circuits: MemoryCircuits) -> "Footprint":
        either = circuits.either
        return cls(code=circuits.code, qubits=either.qubits, couplers=either.couplers, user_circuits=circuits)

    @classmethod
    def of_frame(cls, frame: Frame) -> "Footprint":
        if frame.circuit is None:
            return cls.of_code(frame.code)
        footprint, ids = cls.of_circuits(read_circuits(frame.circuit)), frame.placement.qubit_map
        if (
            list(ids) != list(footprint.qubits)
            or footprint.place(list(ids.values())).data != frame.placement.data
        ):
            raise ChameleonError(
                "the frame's qubits do not fit its circuit; restore the file or compile it again"
            )
        return footprint

    def place(self, ids: Sequence[str]) -> Placement:
        """On these physical qubits, given in the order of the circuit's indices."""
        circuits = self.user_circuits
        if circuits is None:
            return Placement(data=tuple(ids[: self.code.n]), ancillas=tuple(ids[self.code.n :]))
        mapping, waiting = dict(zip(self.qubits, ids, strict=True)), set(circuits.slot_qubits)
        return Placement(
            data=tuple(mapping[qubit] for qubit in circuits.slot_qubits),
            ancillas=tuple(qubit for index, qubit in mapping.items() if index not in waiting),
            circuit_qubits=tuple(mapping.items()),
            wait_kinds=tuple(circuits.slot_kinds),
        )

    def is_whole(self, placement: Placement) -> bool:
        """Whether the placement has a qubit for everything in a circuit."""
        return bool(self.couplers) and len(placement.qubit_map) == len(self.qubits)

    def physical_couplers(self, placement: Placement) -> list[tuple[str, str]]:
        ids = placement.qubit_map
        return [(ids[a], ids[b]) for a, b in self.couplers] if len(ids) == len(self.qubits) else []

    def inspect(self, device: Device, placement: Placement) -> tuple[Placement, tuple[str, ...]]:
        """The placement with this device's positions and uncalibrated couplers, and whatever blocks it."""
        blockers = [
            f"qubit {qubit} ({device.excluded.get(qubit, 'not in the calibration')})"
            for qubit in placement.qubit_map.values()
            if qubit not in device.rates
            and (device.has_layout or qubit in device.excluded or qubit in placement.data)
        ]
        uncalibrated = []
        for ends in self.physical_couplers(placement) if device.couplers is not None else ():
            if (device.couplers or {}).get(pair := frozenset(ends)) is None:
                a, b = sorted(pair, key=natural_order)
                if pair in (device.couplers or ()):
                    uncalibrated.append((a, b))
                else:
                    blockers.append(f"no coupler {coupler_name(a, b)}")
        uncalibrated.sort(key=lambda pair: natural_order(" ".join(pair)))
        positions = device.positions or placement.positions
        return replace(placement, uncalibrated_couplers=tuple(uncalibrated), positions=positions), tuple(
            blockers
        )

    def losses(
        self, device: Device, placement: Placement, *, may_be_uncalibrated: bool = False
    ) -> tuple[str, ...]:
        """What stops a deployed placement from running on a device."""
        now, blockers = self.inspect(device, placement)
        lost = () if may_be_uncalibrated else now.uncalibrated_couplers
        return (*blockers, *(f"uncalibrated coupler {coupler_name(*pair)}" for pair in lost))
