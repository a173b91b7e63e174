"""Random sequences of everything that can happen to a nightly job. The manual's rules must hold throughout.

The lab below keeps its own account of what is dead, and reads the published programs as plain text.
"""

import os
import re
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import stim
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import chameleon_cli as api
from tests.helpers import SAMPLES, chip_table
from tests.learning.made_up_runs import with_dead_parts

SIDE = 8
OPTIONS = {
    "rounds": (None, 4, 6),
    "decoupling": ("auto", "none", "xy8"),
    "reset": ("auto", "keep", "drop"),
    "objective": (None, "total"),
    "method": ("anneal", "xzzx", "last-gate"),
    "min_gain": (None, 0.0, 0.5),
    "adapt": (None, True),
}
HOUSEKEEPING = (
    "age",
    "programs",
    "deployed night",
    "old nights",
    "subfolder",
    "history line",
    "mark",
    "copy",
)
A_PLACE = st.integers(0, 100)


class KilledError(Exception):
    pass


def parts_in(program):
    qubits = {(int(number),) for number in re.findall(rb"measure \$(\d+);", program)}
    return qubits | {tuple(sorted(map(int, pair))) for pair in re.findall(rb"cz \$(\d+), \$(\d+);", program)}


class Lab(RuleBasedStateMachine):
    """A lab that runs the job, and what it expects.

    Attributes:
        faults, day: What tonight's table says is wrong with each part, and the seed of its other figures.
        excluded, options: Tonight's `--exclude`, and the other options.
        told_dead: The parts that the job has been told are dead, by its newest table and `--exclude`.
        told: That table and those exclusions.
        published: The programs of the deployed night, and `ways_back` those from before each change.
        held_on: The inputs under which a rollback must hold.
    """

    code = "surface:3"
    checks_and_qubits = (8, 9)
    settings_of_chip = ()

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.state = self.folder / "state"
        self.faults, self.day, self.excluded, self.options = {}, 0, set(), {}
        self.told, self.told_dead = None, set()
        self.bits = self.published = self.held_on = self.last_inputs = None
        self.ids, self.ways_back, self.untold = set(), [], []
        self.has_seen_stuck_qubit = self.may_have_lost_frames = False

    def teardown(self):
        shutil.rmtree(self.folder)

    def programs(self):
        return [(self.state / "current" / f"{basis}.qasm").read_bytes() for basis in "xz"]

    def part_in_use(self, place, size):
        parts = sorted(part for part in parts_in(self.published[0]) if len(part) == size)
        return parts[place % len(parts)]

    def table(self):
        of_kind = {kind: [part for part in self.faults if self.faults[part] == kind] for kind in "qrcd"}
        text = chip_table(
            SIDE,
            SIDE,
            times={qubit: ("", "") for (qubit,) in of_kind["q"]},
            readouts={qubit: 0.5 for (qubit,) in of_kind["r"]},
            couplers=dict.fromkeys(of_kind["c"], 1) | dict.fromkeys(of_kind["d"], 0.1),
        )
        moves = np.random.default_rng(self.day)
        return re.sub(
            r"(?m)^(\d+,)([0-9.]+)", lambda t1: f"{t1[1]}{float(t1[2]) * moves.uniform(1, 1.3)}", text
        )

    def run(self, *arguments, is_killed=False, **options):
        """Run the job, and check what holds for every night. Returns the night's record."""
        records = []

        def listen(record):
            records.append(record)
            if is_killed:
                raise KilledError

        try:
            api.nightly(*arguments, state=self.state, on_record=listen, **options)
        except (KilledError, api.ChameleonError):
            assert records
        (record,) = records
        assert record.night not in self.ids
        self.ids.add(record.night)
        assert set(self.untold) <= set(record.news)
        self.untold = list(record.news) if is_killed else []
        before, self.published = self.published, self.programs()
        if record.action in ("kept", "blocked", "refused"):
            assert self.published == before
        else:
            assert any(record.night in line for line in record.news)
        if record.action in ("updated", "moved"):
            assert self.published != before and any("Harm check" in line for line in record.news)
            self.ways_back.append(before)
        for basis, program in zip("xz", self.published, strict=True):
            circuit = stim.Circuit.from_file(self.state / "current" / f"{basis}.stim")
            assert circuit.num_measurements == program.count(b"= measure")
        return record

    def night(self, *, has_table=True, has_bits=False, is_killed=False):
        options = {"code": self.code, "workers": 1, "check_shots": 300, **self.options}
        options["exclude"] = ["-".join(map(str, part)) for part in sorted(self.excluded)]
        if has_table:
            (self.folder / "tonight.csv").write_text(self.table())
            options["calibration"] = self.folder / "tonight.csv"
            options |= {"set": self.settings_of_chip} if self.settings_of_chip else {}
            self.told = self.table(), frozenset(self.excluded)
            self.told_dead = {part for part, kind in self.faults.items() if kind != "d"}
        else:
            self.told = self.told[0], self.told[1] | self.excluded
        self.told_dead |= self.excluded
        if has_bits:
            options |= self.bits
        inputs = self.told, {name: value for name, value in self.options.items() if value != OPTIONS[name][0]}
        was_on_dead_part = bool(self.published and parts_in(self.published[0]) & self.told_dead)
        record = self.run(is_killed=is_killed, **options)
        if record.action == "refused":
            # The only bad input here is bits whose night has been cleared away.
            assert has_bits and self.may_have_lost_frames and not was_on_dead_part, record.reason
            self.last_inputs = inputs
            return record
        is_held = "a rollback restored" in record.reason
        if inputs == self.held_on and not self.has_seen_stuck_qubit:
            assert is_held
        if not is_held:
            self.held_on = None
            assert not any(parts_in(program) & self.told_dead for program in self.published)
        if record.action != "blocked":
            rounds = self.options.get("rounds") or 3
            checks, qubits = self.checks_and_qubits
            assert (
                self.published[0].count(b"= measure") == checks * rounds + qubits
                or is_held
                or b"adapted" in self.frame()
            )
        self.last_inputs = inputs
        return record

    def frame(self):
        return (self.state / "current" / "frame.json").read_bytes()

    @initialize()
    def first_night(self):
        assert self.night().action == "first"
        self.run_the_programs(stuck=None)

    @rule(has_table=st.booleans(), has_bits=st.booleans(), is_killed=st.booleans(), is_repeated=st.booleans())
    def a_night(self, has_table, has_bits, is_killed, is_repeated):
        inputs = {"has_table": has_table or not has_bits, "has_bits": has_bits}
        record = self.night(is_killed=is_killed, **inputs)
        if is_repeated:
            again = self.night(**inputs).action
            assert again == (record.action if record.action in ("blocked", "refused") else "kept")

    @rule(kind=st.sampled_from("qrcd"), place=A_PLACE, has_bits=st.booleans())
    def a_part_fails(self, kind, place, has_bits):
        """A qubit dies (q) or reads at random (r), or a coupler dies (c) or decays (d). The oldest heals."""
        self.faults = dict(list(self.faults.items())[-1:])
        self.faults[self.part_in_use(place, 1 if kind in "qr" else 2)] = kind
        self.night(has_bits=has_bits)

    @rule(day=st.integers(0, 3), heals=st.booleans())
    def the_chip_drifts(self, day, heals):
        self.day = day
        self.faults = {} if heals else self.faults

    @rule(name=st.sampled_from(sorted(OPTIONS)), place=A_PLACE)
    def an_option_changes(self, name, place):
        self.options[name] = OPTIONS[name][place % len(OPTIONS[name])]

    @rule(place=A_PLACE, size=st.integers(0, 2))
    def a_part_is_excluded(self, place, size):
        self.excluded = {self.part_in_use(place, size)} if size else set()

    @precondition(
        lambda self: (self.state / "current").is_symlink() and (self.state / "current/x.stim").exists()
    )
    @rule(stuck=st.none() | st.integers(0, 8))
    def run_the_programs(self, stuck):
        stuck = [] if stuck is None or self.has_seen_stuck_qubit else [stuck]
        self.has_seen_stuck_qubit |= bool(stuck)
        circuits = [stim.Circuit.from_file(self.state / "current" / f"{basis}.stim") for basis in "xz"]
        self.bits = {
            "measurements": [with_dead_parts(each, 1000, len(self.ids), stuck=stuck) for each in circuits],
            "night": (self.state / "current").resolve().name,
        }

    @rule()
    def a_damaged_download(self):
        (self.folder / "cut.csv").write_text("\n".join(self.table().splitlines()[:30]))
        assert self.run(self.folder / "cut.csv", code="surface:3").action == "refused"

    @rule(is_killed=st.booleans())
    def a_rollback(self, is_killed):
        record = self.run(rollback=True, is_killed=is_killed)
        if record.action == "refused":
            assert not self.ways_back or self.may_have_lost_frames
            return
        assert self.published == self.ways_back.pop()
        self.held_on = self.last_inputs
        for part in parts_in(self.published[0]) & self.told_dead:
            assert any(re.search(rf"(qubit|coupler) (\d+-)?{end}\b", str(record.new_doubts)) for end in part)

    @rule(chore=st.sampled_from(HOUSEKEEPING), place=A_PLACE)
    def housekeeping(self, chore, place):
        current = self.state / "current"
        files = [path for path in (self.state / "nights").glob("*/*") if path.is_file()]
        if chore == "age":
            # Forty days pass with one night at their end, and then all that is older than a day is deleted.
            for path in files:
                os.utime(path, (0, time.time() - 40 * 86400))
            is_published = self.night().action not in ("blocked", "refused")
            for path in [path for path in files if path.stat().st_mtime < time.time() - 86400]:
                path.unlink()
            assert not is_published or self.programs() == self.published
        elif chore == "programs":
            for path in files:
                if path.suffix in (".qasm", ".stim"):
                    path.unlink()
        elif chore == "deployed night" and current.is_symlink():
            shutil.rmtree(current.resolve(), ignore_errors=True)
        elif chore == "old nights" and current.is_symlink():
            for path in {path.parent for path in files} - {current.resolve()}:
                shutil.rmtree(path)
        elif chore == "subfolder" and current.exists():
            (current / "results").mkdir(exist_ok=True)
        elif chore == "history line" and (current / "night.json").exists() and not self.untold:
            lines = (self.state / "history.jsonl").read_text().splitlines(keepends=True)
            del lines[place % len(lines) if lines else slice(0)]
            (self.state / "history.jsonl").write_text("".join(lines))
        elif chore == "mark":
            (self.state / "format.json").unlink(missing_ok=True)
        elif chore == "copy" and current.is_symlink() and current.exists():
            target = current.resolve()
            current.unlink()
            shutil.copytree(target, current)
        self.may_have_lost_frames |= chore in ("age", "deployed night", "old nights", "history line")


class IonLab(Lab):
    """The same lab with a code from a file, on an all-to-all chip that plays two gates at a time."""

    code = str(SAMPLES / "steane.json")
    checks_and_qubits = (6, 7)
    settings_of_chip = ("layout=all-to-all", "parallel-gates=2", "two-qubit-length=400ns")

    @rule(name=st.sampled_from(sorted(OPTIONS.keys() - {"adapt"})), place=A_PLACE)
    def an_option_changes(self, name, place):
        self.options[name] = OPTIONS[name][place % len(OPTIONS[name])]


TestIonLab = IonLab.TestCase
TestIonLab.settings = settings(max_examples=settings().max_examples // 30, stateful_step_count=12)
TestLab = Lab.TestCase
TestLab.settings = settings(max_examples=settings().max_examples // 10, stateful_step_count=20)
