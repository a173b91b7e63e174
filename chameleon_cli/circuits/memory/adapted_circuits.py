"""The circuits of a surface code patch that is adapted to dead qubits and couplers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from chameleon_cli.circuits.generators.adapted import AdaptedSurface
from chameleon_cli.circuits.generators.gauges import GaugeCode
from chameleon_cli.circuits.memory.circuits import MemoryCircuits
from chameleon_cli.codes.css import IdleCode
from chameleon_cli.frames.adaptation import Adaptation
from chameleon_cli.frames.contents import CircuitSource, Placement
from chameleon_cli.support.errors import ChameleonError


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptedCircuits(MemoryCircuits):
    """The circuits of an adapted patch. The window slots are the data qubits that the patch keeps.

    Attributes:
        adaptation: The checks and gauge operators that the patch measures.
    """

    # On adapted patches the score has been found off by up to this factor. In the `constants` study, halving
    # or doubling its excess over 1 had no significant effect.
    score_error_factor = 2.0

    generator: AdaptedSurface = field()
    adaptation: Adaptation

    @property
    def intact_distance(self) -> int:
        return self.adaptation.side

    @property
    def usual_rounds(self) -> int:
        return self.adaptation.side

    def rounds_to_score(self, wanted: int | None) -> int:
        """Return the number of rounds to build for scoring a memory of `wanted` rounds (None if endless).

        That is twice what an intact patch needs, since the X and Z gauges alternate. A memory that is no
        longer than an intact patch needs is built at its own length.
        """
        usual = super().rounds_to_score(None)
        return wanted if wanted and wanted <= usual else 2 * usual

    def source_for_frame_file(
        self, placement: Placement, distances: Callable[[], tuple[int, int]]
    ) -> CircuitSource:
        """Return the source with the patch's remaining circuit distances and its superstabilizers."""
        code = self.generator.code
        supports = (code.support_of(each) for each in code.stabilizers if len(each) > 1)
        merged = tuple(tuple(placement.data[qubit] for qubit in support) for support in supports)
        return CircuitSource.adapted(replace(self.adaptation, distances=distances(), merged=merged))

    def place(self, ids: Sequence[str]) -> Placement:
        return replace(
            super().place(ids), circuit_qubits=tuple(enumerate(ids)), wait_kinds=(0,) * self.code.n
        )


def adapted_circuits(adaptation: Adaptation) -> AdaptedCircuits:
    """Return the circuits of an adapted patch. Refuse an adaptation whose operators form no valid code."""
    gauges = GaugeCode(adaptation.pieces)
    if not gauges.is_sound():
        raise ChameleonError('the "adapted" pieces make no code; restore the file or compile it again')
    x_checks, z_checks = (
        tuple(gauges.support_of(each) for each in gauges.stabilizers if gauges.kind_of(each) == kind)
        for kind in "xz"
    )
    source = CircuitSource.adapted(adaptation)
    code = IdleCode(
        name=source.name,
        n=len(gauges.data),
        x_checks=x_checks,
        z_checks=z_checks,
        checkerboard=tuple(qubit for qubit, point in enumerate(gauges.data) if sum(point) % 4 == 2),
        known_logicals=(tuple(gauges.logicals["x"]), tuple(gauges.logicals["z"])),
    )
    generator = AdaptedSurface(gauges)
    return AdaptedCircuits(
        code=code,
        qubits=range(len(generator.points)),
        couplers=generator.couplers,
        generator=generator,
        source=source,
        adaptation=adaptation,
    )
