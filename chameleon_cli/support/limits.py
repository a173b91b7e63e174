"""Every stated limit. docs/limits.md explains them."""

from chameleon_cli.support.errors import ChameleonError

FILE_BYTES = 64 * 2**20
RESULTS_BYTES = 512 * 2**20
UNPACKED_BYTES = 256 * 2**20
JSON_DEPTH = 64
YAML_VALUES = 2_000_000
TABLE_ROWS = 200_000
TABLE_COLUMNS = 1_000
ID_LENGTH = 100
DEVICE_QUBITS = 20_000
ALL_TO_ALL_QUBITS = 1_000
LATTICE_SITES = 25_000_000
CODE_QUBITS = 4_096
CODE_CHECKS = 8_192
SCHEDULED_GATES = 4_000
CIRCUIT_INDEX = 100_000
CIRCUIT_OPERATIONS = 500_000
CIRCUIT_DETECTORS = 20_000
CIRCUIT_OBSERVABLES = 1_000
OPERATORS = 2_000_000
OPERATOR_WEIGHT = 64
ENUMERATION_STEPS = 2_000_000_000
ROUNDS = 1_000
ERROR_SITES = 1_000_000
PROGRAMS = 1_000
WORKERS = 256
LEARNED_QUBITS = 350
COUNTED_SHOTS = 20_000_000


def check_limit(what: str, amount: int, limit: int, remedy: str) -> None:
    if amount > limit:
        raise ChameleonError(f"{amount:,} {what} is past the limit of {limit:,}; {remedy}")


def check_qubits(count: int) -> None:
    check_limit("qubits", count, DEVICE_QUBITS, "keep only the region that you need")
