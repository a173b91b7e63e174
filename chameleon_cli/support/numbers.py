"""Small numbers as text."""

import math


def scientific(log10: float, digits: int = 2) -> str:
    """From the logarithm, so that it works below the smallest float.

    >>> scientific(math.log10(0.00112)), scientific(-400.0001), scientific(-math.inf)
    ('1.12e-3', '1.00e-400', '0')
    """
    if log10 == -math.inf:
        return "0"
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def rate(value: float, digits: int = 2) -> str:
    return scientific(math.log10(value), digits) if value > 0 else "0"
