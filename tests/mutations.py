"""Hypothesis strategies that damage a good input in one place."""

import copy

from hypothesis import strategies as st

ODD_VALUES = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        1,
        0.5,
        1e308,
        -1e308,
        1e-320,
        10**400,
        float("nan"),
        float("inf"),
        "",
        "x",
        "1",
        "\ud800",
        "a\nb",
        "9" * 5000,
        [],
        [[]],
        [None],
        {},
        {"value": []},
    ]
)
ODD_TEXT = st.sampled_from(
    [
        "",
        ",",
        ";",
        '"',
        "\n",
        "\x00",
        "-",
        "%",
        "e999",
        "e-999",
        "nan",
        "inf",
        ":",
        "_",
        " ",
        "\t",
        "µ",
        "²",
        "9" * 5000,
        "Q",
        ".",
        "#",
    ]
)


def paths(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from paths(child, (*path, key))


def mutated(document, path, value):
    """A copy with the value at `path` replaced, or removed for an Ellipsis."""
    parent = result = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    if value is ...:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return result


def mutations(document):
    return st.builds(
        mutated, st.just(document), st.sampled_from(list(paths(document))), ODD_VALUES | st.just(...)
    )


def edits(text):
    def spliced(start, length, insert):
        return text[:start] + insert + text[start + length :]

    return st.builds(spliced, st.integers(0, len(text)), st.integers(0, 6), ODD_TEXT)
