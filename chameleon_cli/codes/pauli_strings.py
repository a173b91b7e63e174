"""Reading a code from a list of its stabilizers, written densely (XXIX) or sparsely (X0*X1*X3)."""

import re
from collections.abc import Sequence

from chameleon_cli.codes.css import CssCode, check_size
from chameleon_cli.codes.families import recognise
from chameleon_cli.support.errors import ChameleonError, quoted

_DENSE = r"[+-]?[IXYZ_.]+"
_SPARSE = r"[+-]?[XYZ][0-9]{1,9}([* ]*[XYZ][0-9]{1,9})*"


def pauli_strings_in(text: str) -> list[str] | None:
    """Return the Pauli strings that a text lists, in upper case; None if the text is not such a list.

    Line ends, commas, semicolons or spaces may separate the strings. Quotes, brackets, comments and
    `stim.PauliString(...)` are ignored.
    """
    bare = re.sub(r"""#.*|(stim\.)?PauliString|["'\[\]()]""", "", text).upper()
    items = [item.strip() for item in re.split(r"[,;\n]", bare) if item.strip()]
    # In "X X I X", the spaces separate the letters of one string.
    if all(re.fullmatch(r"[+-]? ?[IXYZ_.](\s+[IXYZ_.])*", item) for item in items):
        items = ["".join(item.split()) for item in items]
    strings = [word for item in items for word in ([item] if re.fullmatch(_SPARSE, item) else item.split())]
    is_list = strings and all(re.fullmatch(f"{_DENSE}|{_SPARSE}", string) for string in strings)
    return strings if is_list else None


def code_from_paulis(strings: Sequence[str], name: str) -> CssCode:
    """Return the code with these stabilizers. Each must be all X or all Z, and must not be negated."""
    checks: dict[str, list[tuple[int, ...]]] = {"X": [], "Z": []}
    lengths = {len(string.lstrip("+-")) for string in strings if re.fullmatch(_DENSE, string)}
    if len(lengths) > 1:
        raise ChameleonError(
            f"the stabilizers have from {min(lengths)} to {max(lengths)} letters; "
            "write each with one letter for every qubit"
        )
    for number, string in enumerate(strings, 1):
        named = [(int(qubit), pauli) for pauli, qubit in re.findall(r"([XYZ])([0-9]+)", string)]
        letters = named or [
            (qubit, pauli) for qubit, pauli in enumerate(string.lstrip("+-")) if pauli in "XYZ"
        ]
        kinds = {pauli for _, pauli in letters}
        if len(kinds) > 1 or "Y" in kinds:
            raise ChameleonError(
                f"stabilizer {number}, {quoted(string)}, is not all X or all Z, so this is not a CSS code; "
                "Chameleon needs one, and finds deformations such as XZZX itself"
            )
        if string.startswith("-"):
            raise ChameleonError(
                f"stabilizer {number}, {quoted(string)}, is negated; drop the sign, "
                "which changes no error rate"
            )
        if kinds:
            checks[kinds.pop()].append(tuple(sorted(qubit for qubit, _ in letters)))
    n = max([*lengths, *(check[-1] + 1 for check in checks["X"] + checks["Z"])])
    check_size(n)
    return recognise(CssCode(name=name, n=n, x_checks=tuple(checks["X"]), z_checks=tuple(checks["Z"])))
