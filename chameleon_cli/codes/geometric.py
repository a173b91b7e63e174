"""The rotated surface code and the 6.6.6 colour code."""

import math
from functools import cache
from itertools import chain

from chameleon_cli.codes.css import CssCode, check_size
from chameleon_cli.support.errors import ChameleonError

Cell = tuple[int, int]
"""A (row, column) on a lattice."""


def _check_distance(family: str, distance: int) -> None:
    if distance < 3 or distance % 2 == 0:
        raise ChameleonError(
            f"{family}:{distance}: the distance must be odd and at least 3, as in {family}:5"
        )


def _surface_faces(distance: int) -> tuple[list[Cell], list[Cell]]:
    """Return the X faces and the Z faces, each as the row and column of its top-left corner."""
    inner = range(distance - 1)
    outer = range(-1, distance)
    x_faces = [(row, col) for row in outer for col in inner if (row + col) % 2 == 0]
    z_faces = [(row, col) for row in inner for col in outer if (row + col) % 2 == 1]
    return x_faces, z_faces


@cache
def surface_code(distance: int) -> CssCode:
    """Return the rotated surface code of an odd distance d.

    The qubits are numbered row by row on a d×d grid. The logical X runs down the first column, and the
    logical Z along the first row.

    >>> surface_code(3).x_checks
    ((1, 2), (0, 1, 3, 4), (4, 5, 7, 8), (6, 7))
    """
    _check_distance("surface", distance)
    n = distance**2
    check_size(n)

    def corners(face: Cell) -> tuple[int, ...]:
        rows, cols = ([at for at in (start, start + 1) if 0 <= at < distance] for start in face)
        return tuple(row * distance + col for row in rows for col in cols)

    x_faces, z_faces = _surface_faces(distance)
    return CssCode(
        name=f"surface:{distance}",
        n=n,
        x_checks=tuple(map(corners, x_faces)),
        z_checks=tuple(map(corners, z_faces)),
        family="surface",
        distance=distance,
        known_logicals=((tuple(range(0, n, distance)),), (tuple(range(distance)),)),
        coordinates=tuple((qubit % distance, qubit // distance) for qubit in range(n)),
        checkerboard=tuple(range(1, n, 2)),
    )


def faces_of_checks(code: CssCode) -> list[Cell]:
    """Return the top-left corner of each check's face, for a surface code with its checks in any order."""
    side = math.isqrt(code.n)
    faces = dict(zip(surface_code(side).checks, chain(*_surface_faces(side)), strict=True))
    return [faces[check] for check in code.checks]


def _color_lattice(distance: int) -> tuple[list[Cell], dict[Cell, int], list[tuple[int | None, ...]]]:
    """Return the colour code's faces, the qubit number at each lattice point, and each face's ring.

    A ring lists the six qubits round a face in order, with None for a corner that is past the boundary.
    """
    side = 3 * (distance - 1) // 2
    sites = {(row, col) for row in range(side + 1) for col in range(row + 1)}
    faces = sorted((site for site in sites if sum(site) % 3 == 2), key=lambda site: (sum(site), site[0]))
    numbers: dict[Cell, int] = {}
    rings = []
    for row, col in faces:
        ring = [
            (row + down, col + right) for down, right in ((0, 1), (1, 1), (1, 0), (0, -1), (-1, -1), (-1, 0))
        ]
        rings.append(
            tuple(numbers.setdefault(site, len(numbers)) if site in sites else None for site in ring)
        )
    return faces, numbers, rings


def color_rings(distance: int) -> dict[tuple[int, ...], tuple[int | None, ...]]:
    """Return a map from each check of the colour code to its six qubits in order round the hexagon.

    A corner that is past the boundary is None.
    """
    rings = _color_lattice(distance)[2]
    return {tuple(sorted(qubit for qubit in ring if qubit is not None)): ring for ring in rings}


@cache
def color_code(distance: int) -> CssCode:
    """Return the triangular 6.6.6 colour code of an odd distance.

    It is cut from a triangular lattice, in which every third point is a face and the others are qubits.
    """
    _check_distance("color", distance)
    check_size((3 * distance**2 + 1) // 4)
    side = 3 * (distance - 1) // 2
    faces, numbers, _ = _color_lattice(distance)
    checks = list(color_rings(distance))
    edge = tuple(qubit for (_, col), qubit in numbers.items() if col == 0)
    return CssCode(
        name=f"color:{distance}",
        n=len(numbers),
        x_checks=tuple(checks),
        z_checks=tuple(checks),
        family="color",
        distance=distance,
        known_logicals=((edge,), (edge,)),
        coordinates=tuple((col + (side - row) / 2, round(row * math.sqrt(3) / 2, 4)) for row, col in numbers),
        colors=tuple(row % 3 for row, _ in faces) * 2,
        checkerboard=tuple(qubit for site, qubit in numbers.items() if sum(site) % 3 == 1),
    )
