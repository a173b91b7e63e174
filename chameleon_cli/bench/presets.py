"""How much each preset spends, and where it departs from the paper to afford it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from chameleon_cli.codes.css import CssCode

PAPER_MAPS = 5
PAPER_EVENTS = 500


def paper_rate(code: CssCode) -> float:
    return 0.005 if code.family in ("surface", "color") and (code.distance or 0) <= 5 else 0.01


@dataclass(frozen=True, kw_only=True)
class Preset:
    """A class of a cell stops at `events` Type-A failures for every policy, or at its code's `shots`; it is
    resolved with `resolved_events` in the worse class of each policy.

    `maps_of` and `decoders` override the maps, and the paper's BP+OSD, for a code or a family.
    In the main table, `unaffordable` lists the policies and fields left out for a code, and only its first
    `strict_maps` run more than the paper's own policies. A code that is `frugal` may take twice its shots
    there, but stops once it is resolved in Type-A failures.
    `rates` raises p for a code in every study. `boost` multiplies p in the studies whose rates would
    otherwise be too low to count. `stand_ins` replaces codes with smaller ones. `chip_share` scales the
    studies under a chip's own noise, which try `shuffles` rearrangements of each chip.
    """

    name: str
    maps: int
    events: int
    resolved_events: int
    shots: Mapping[str, int]
    selection_share: float
    rates: Mapping[str, float] = field(default_factory=dict)
    boost: float = 1.0
    maps_of: Mapping[str, int] = field(default_factory=dict)
    strict_maps: Mapping[str, int] = field(default_factory=dict)
    frugal: tuple[str, ...] = ()
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    unaffordable: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    decoders: Mapping[str, str] = field(default_factory=dict)
    cdsc_candidates: int = 100_000
    circuit_maps: int = 100
    patch_stride: int = 1
    chip_share: float = 1.0
    shuffles: int = 2
    is_brief: bool = False

    def papers_maps(self, count: int = PAPER_MAPS) -> int:
        """For a figure that is set beside the paper's mean over so many maps."""
        return self.maps if self.is_brief else count

    def shots_for(self, code: CssCode) -> int:
        return self.shots.get(code.name) or self.shots.get(code.family) or min(self.shots.values())


PRESETS = {
    "smoke": Preset(
        name="smoke",
        maps=1,
        events=300,
        resolved_events=30,
        shots={"surface": 25_000, "color": 12_000, "bb": 800},
        selection_share=0.1,
        rates={"surface:3": 0.015, "surface:5": 0.02, "color:3": 0.015, "color:5": 0.02, "bb18": 0.025},
        stand_ins={"surface:7": "surface:5", "color:7": "color:5", "bb36": "bb18", "bb72": "bb18"},
        decoders={"bb": "bposd-fast"},
        cdsc_candidates=48,
        circuit_maps=2,
        patch_stride=12,
        chip_share=0.02,
        shuffles=1,
        is_brief=True,
    ),
    "laptop": Preset(
        name="laptop",
        maps=3,
        events=500,
        resolved_events=100,
        shots={
            "surface:3": 1_500_000,
            "surface:5": 4_000_000,
            "surface:7": 1_000_000,
            "color:3": 1_200_000,
            "color:5": 3_000_000,
            "bb18": 160_000,
            "bb36": 1_000_000,
            "bb72": 1_000_000,
            "css": 100_000,
        },
        selection_share=0.02,
        boost=3.0,
        maps_of={"bb36": 1, "bb72": 1},
        strict_maps={"surface:5": 3, "surface:7": 1, "color:5": 2},
        frugal=("surface:7", "color:5", "bb36", "bb72"),
        unaffordable={
            "surface:7": ("xy",),
            "bb36": ("xy", "cdsc"),
            "bb72": ("xy", "cdsc", "cem", "paper-berlin", "paper-miami", "xyz:10"),
        },
        decoders={"bb": "bposd-fast", "css": "bposd-fast"},
        cdsc_candidates=1_000,
        circuit_maps=8,
    ),
    "paper": Preset(
        name="paper",
        maps=PAPER_MAPS,
        events=PAPER_EVENTS,
        resolved_events=PAPER_EVENTS,
        shots={"surface": 10**9},
        selection_share=1e-3,
        chip_share=10.0,
        shuffles=10,
    ),
}
