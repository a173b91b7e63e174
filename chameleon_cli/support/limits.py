"""The maximum size of each kind of input. docs/limits.md lists them for users, so keep the two in step.

Input past a limit is refused with a message, instead of exhausting memory or running without end. A higher
value admits larger input, at a cost in memory and time.
"""

from chameleon_cli.support.errors import ChameleonError

# Files.
FILE_BYTES = 64 * 2**20
COUNTS_FILE_BYTES = 512 * 2**20  # A CSV file of counts, which `validate` and the studies resume from.
UNPACKED_BYTES = 256 * 2**20  # Compressed data, such as an .xlsx or .npz, once it is unpacked.
JSON_DEPTH = 64  # Levels of nesting, also in YAML, in TOML and in a circuit's loops.
YAML_VALUES = 2_000_000  # With aliases expanded.
TABLE_ROWS = 200_000
TABLE_COLUMNS = 1_000

# Chips.
ID_LENGTH = 100  # Characters in a qubit's id.
DEVICE_QUBITS = 20_000
ALL_TO_ALL_QUBITS = 1_000
LATTICE_SITES = 25_000_000  # Rows times columns of the rectangle around a chip's qubits.

# Codes and circuits.
CODE_QUBITS = 4_096
CODE_CHECKS = 8_192
SCHEDULED_GATES = 4_000  # Two-qubit gates in a round, for the search for a schedule.
CIRCUIT_INDEX = 100_000  # The highest qubit index.
CIRCUIT_OPERATIONS = 500_000  # With loops unrolled.
CIRCUIT_DETECTORS = 20_000
CIRCUIT_OBSERVABLES = 1_000

# Lookup tables of logical operators.
OPERATORS = 2_000_000  # In each class.
OPERATOR_WEIGHT = 64
ENUMERATION_STEPS = 2_000_000_000  # In one pass of the exact search.

# Simulations, experiments and learning.
ROUNDS = 1_000
ERROR_LOCATIONS = 1_000_000  # Error locations in a whole memory experiment.
PROGRAMS = 1_000  # In one experiment.
WORKERS = 256  # Local processes.
LEARNED_QUBITS = 350  # In all the runs that `learn` fits together.
COUNTED_SHOTS = 20_000_000  # Shots that are given as Qiskit's counts.


def check_limit(what: str, amount: int, limit: int, remedy: str) -> None:
    """Refuse an `amount` above `limit`. The message puts `what` after the amount, and ends with `remedy`."""
    if amount > limit:
        raise ChameleonError(f"{amount:,} {what} is past the limit of {limit:,}; {remedy}")


def check_chip_size(count: int) -> None:
    """Refuse a chip that has too many qubits."""
    check_limit("qubits", count, DEVICE_QUBITS, "keep only the region that you need")
