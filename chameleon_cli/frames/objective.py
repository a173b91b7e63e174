"""What a frame is chosen to lower."""

from enum import StrEnum

import numpy as np

from chameleon_cli.codes.css import CLASSES, ErrorClass


class Objective(StrEnum):
    """The worse of the two classes, their sum, or one of them alone."""

    WORST = "worst"
    TOTAL = "total"
    X = "x"
    Z = "z"

    @property
    def classes(self) -> tuple[ErrorClass, ...]:
        return (ErrorClass(self.value),) if self in CLASSES else CLASSES

    @property
    def is_one_class(self) -> bool:
        return len(self.classes) == 1

    @property
    def description(self) -> str:
        return {"worst": "the worst class", "total": "both classes together"}.get(self, f"class {self}")

    def of(self, x: float, z: float) -> float:
        return {"worst": max(x, z), "total": x + z, "x": x, "z": z}[self]

    def of_logs(self, log_x: float, log_z: float) -> float:
        return float(np.logaddexp(log_x, log_z)) if self == Objective.TOTAL else self.of(log_x, log_z)

    def of_arrays(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return {"worst": np.maximum(x, z), "total": x + z, "x": x, "z": z}[self]
