import json

import galois
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from chameleon_cli.codes.css import CssCode
from chameleon_cli.codes.document import code_from_document, code_to_document
from chameleon_cli.codes.loader import load_code, parse_code
from chameleon_cli.codes.matrices import matrix_readings
from chameleon_cli.lut.builder import build_lut
from chameleon_cli.support.errors import ChameleonError
from tests.helpers import HAMMING, many_logicals_code, matrix, product_code, product_matrices, ring

# [[n, k, d]] as published: Bravyi et al. (2024) for bb72 to bb144, and the paper for the rest.
PUBLISHED = {
    "surface:3": (9, 1, 3),
    "surface:7": (49, 1, 7),
    "color:3": (7, 1, 3),
    "color:5": (19, 1, 5),
    "color:7": (37, 1, 7),
    "bb18": (18, 4, 4),
    "bb36": (36, 4, 6),
    "bb72": (72, 12, 6),
    "bb90": (90, 8, 10),
    "bb108": (108, 8, 10),
}


def assert_sound_logicals(code):
    hx, hz, lx, lz = (matrix(rows, code.n) for rows in (code.x_checks, code.z_checks, *code.logicals))
    assert not (lx @ hz.T % 2).any() and not (lz @ hx.T % 2).any()
    assert (lx @ lz.T % 2 == np.eye(code.k)).all()


@pytest.mark.parametrize("name", PUBLISHED)
def test_families_have_their_published_parameters(name):
    family = load_code(name)
    bare = CssCode(
        name="bare", n=family.n, x_checks=family.x_checks, z_checks=family.z_checks, orders=family.orders
    )
    assert (bare.n, bare.k, build_lut(bare).code.distance) == PUBLISHED[name]
    assert_sound_logicals(family)
    assert_sound_logicals(bare)


@given(st.integers(0, 10**6))
def test_logicals_of_random_codes(seed):
    generator = np.random.default_rng(seed)
    a, b = (generator.integers(2, size=(rows, rows + 1)) for rows in generator.integers(1, 4, 2))
    code = product_code(a, b)
    ranks = [np.linalg.matrix_rank(galois.GF2(h)) for h in product_matrices(a, b)]
    assert code.k == code.n - sum(ranks)
    assert_sound_logicals(code)


def test_more_than_64_logical_qubits():
    code = many_logicals_code()
    assert code.k == 70
    assert_sound_logicals(code)


@pytest.mark.parametrize("spec", ["bb:6,6:x^3+y+y^2:y^3+x+x^2", "BB:6,6: x³+y+y² : y3+x+x**2"])
def test_bicycle_code_by_polynomials(spec):
    assert load_code(spec).checks == load_code("bb72").checks


@pytest.mark.parametrize("spec", ["surface:5", "color:5", "bb36", "bb:3,3:1+x:1+y"])
def test_document_round_trip_keeps_the_family(spec):
    code = load_code(spec)
    assert code_from_document(json.loads(json.dumps(code_to_document(code)))) == code


def test_a_file_with_a_built_in_codes_checks_is_recognised_in_any_order():
    known = load_code("color:5")
    code = code_from_document(
        {
            "n": 19,
            "x_checks": [list(c) for c in known.x_checks[::-1]],
            "z_checks": [list(c) for c in known.z_checks],
        }
    )
    assert (code.family, code.distance, code.colors) == (
        "color",
        5,
        known.colors[:9][::-1] + known.colors[9:],
    )


def alist(h, padded):
    lists = [[list(np.flatnonzero(line) + 1) for line in lines] for lines in (h.T, h)]
    widths = [max(map(len, group)) for group in lists]
    lines = [h.shape[::-1], widths, *([len(entry) for entry in group] for group in lists)]
    lines += [
        entry + [0] * (width - len(entry)) * padded
        for group, width in zip(lists, widths, strict=True)
        for entry in group
    ]
    return "\n".join(" ".join(map(str, line)) for line in lines) + "\n"


WRITERS = {
    "sparse.mtx": lambda path, h: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(h.astype(int))),
    "pattern.mtx": lambda path, h: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(h), field="pattern"),
    "dense.mtx": lambda path, h: scipy.io.mmwrite(path, h.astype(float)),
    "padded.alist": lambda path, h: path.write_text(alist(h, True)),
    "ragged.alist": lambda path, h: path.write_bytes(alist(h, False).replace("\n", "\r\n").encode("utf-16")),
    "csr.npz": lambda path, h: scipy.sparse.save_npz(path, scipy.sparse.csr_matrix(h)),
    "csc.npz": lambda path, h: scipy.sparse.save_npz(path, scipy.sparse.csc_matrix(h)),
    "coo.npz": lambda path, h: scipy.sparse.save_npz(path, scipy.sparse.coo_matrix(h)),
    "plain.npz": lambda path, h: np.savez(path, h),
    "plain.npy": lambda path, h: np.save(path, h.astype(bool)),
    "rows-first.alist": lambda path, h: path.write_text(alist(h.T, False)),
    "[[30,4,3]].mtx": lambda path, h: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(h.astype(int))),
    "floats.txt": lambda path, h: np.savetxt(path, h, header="checks, a row each"),
    "commas.csv": lambda path, h: np.savetxt(path, h, "%d", ","),
    "semicolons.csv": lambda path, h: np.savetxt(path, h, "%d", ";"),
    "packed.txt": lambda path, h: np.savetxt(path, h, "%d", ""),
    "printed.txt": lambda path, h: path.write_text(np.array2string(h, 40)),
    "repr.txt": lambda path, h: path.write_text(repr(h)),
    "lists.json": lambda path, h: path.write_text(json.dumps(h.astype(bool).tolist())),
    "matlab.txt": lambda path, h: path.write_text(
        "[" + "; ".join(" ".join(map(str, row)) for row in h) + "]"
    ),
    "pandas.csv": lambda path, h: pandas.DataFrame(h).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_matrix_pairs(name, tmp_path):
    paths = [tmp_path / f"{kind}-{name}" for kind in "xz"]
    for path, h in zip(paths, product_matrices(HAMMING, ring(3)), strict=True):
        WRITERS[name](path, h)
    assert load_code(f"{paths[0]},{paths[1]}").checks == product_code(HAMMING, ring(3)).checks


@pytest.mark.parametrize("name", ["sparse.mtx", "dense.mtx"])
def test_symmetric_matrix_market(name, tmp_path):
    h = np.array([[1, 1, 0, 0], [1, 0, 1, 1], [0, 1, 1, 0], [0, 1, 0, 0]])
    WRITERS[name](tmp_path / name, h)
    assert b"symmetric" in (tmp_path / name).read_bytes()
    assert (matrix_readings((tmp_path / name).read_bytes())[0] == h).all()


def test_npz_pair_and_no_pickle(tmp_path):
    np.savez(tmp_path / "code.npz", Hx=HAMMING, H_Z=HAMMING.astype(bool))
    assert load_code(str(tmp_path / "code.npz")).parameters == "[[7,1]]"
    np.savez(tmp_path / "code.npz", hx=np.array([{}]), hz=HAMMING)
    with pytest.raises(ChameleonError, match="pickled"):
        load_code(str(tmp_path / "code.npz"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"z_checks": [[0, 1], [1, 2, 3]]}, "X check 0 and Z check 1 do not commute"),
        ({"z_checks": [[0, 1], [1, 2], [2, 3]]}, "no logical qubit"),
        ({"z_checks": [[0, 4]]}, "names qubit 4"),
        ({"z_checks": [[1, 1]]}, "twice"),
        ({"z_checks": [[0, 1.5]]}, "whole number"),
        ({"z_checks": None}, '"z_checks" is missing'),
        ({"n": 10**9}, "limit"),
        ({"logical_x": [[0, 1]], "logical_z": [[0, 2]]}, "not a basis"),
        ({"logical_x": [[0]], "logical_z": [[0, 2]]}, "do not commute"),
        ({"distance": 3}, "lightest logical has weight 2"),
        ({"orders": [3, 3]}, "translation symmetry"),
    ],
)
def test_bad_codes_are_refused(chameleon, tmp_path, change, cause):
    document = {"n": 4, "x_checks": [[0, 1, 2, 3]], "z_checks": [[0, 1, 2, 3]]} | change
    (tmp_path / "mine.json").write_text(json.dumps(document))
    message = chameleon.refuses("build-lut", "mine.json", "-o", "t.h5")
    assert cause in message and "mine" in message


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("surface:4", "odd"),
        ("color:1", "at least 3"),
        ("surface:999", "limit"),
        ("bb73", "bb144"),
        ("bb:3,3:x+z:y", "term 'z'"),
        ("bb:3,3:x:y", "no logical"),
    ],
)
def test_bad_names_are_refused(chameleon, spec, cause):
    assert cause in chameleon.refuses("build-lut", spec)


@given(
    st.sampled_from(
        [
            "",
            "%%MatrixMarket matrix coordinate integer general\n",
            "%%MatrixMarket matrix array real symmetric\n",
        ]
    ),
    st.lists(st.lists(st.integers(-1, 4) | st.just(10**30), max_size=4), max_size=9),
)
def test_any_numbers_give_a_matrix_or_our_error(banner, lines):
    content = (banner + "\n".join(" ".join(map(str, line)) for line in lines)).encode()
    try:
        assert set(matrix_readings(content)[0].ravel()) <= {0, 1}
    except ChameleonError as error:
        assert str(error)


json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 8) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4),
)


@given(st.sampled_from([*code_to_document(load_code("color:3")), "orders"]), json_values)
def test_any_field_gives_a_code_or_our_error(key, value):
    content = json.dumps(code_to_document(load_code("color:3")) | {key: value}).encode()
    try:
        assert parse_code(content, "fuzz").k >= 1
    except ChameleonError as error:
        assert str(error)


@pytest.mark.parametrize(
    "text",
    [
        "XXXX\nZZZZ\n",
        "# checks\n+XXXX, +ZZZZ, IIII",
        "x x x x\nz z z z",
        "XXXX ZZZZ",
        '["XXXX", "ZZZZ"]',
        "X0*X1*X2*X3\nZ0 Z1 Z2 Z3",
        '[stim.PauliString("+XXXX"), stim.PauliString("+ZZZZ")]',
        '{"stabilizers": ["XXXX", "ZZZZ"]}',
        '{"n": 4, "k": 2, "distance": {"d": 2}, "checks": {"X": [[0, 1, 2, 3]], "Z": [[0, 1, 2, 3]]}}',
    ],
)
def test_other_spellings_of_a_whole_code(text):
    code = parse_code(text.encode(), "four")
    assert (code.n, code.x_checks, code.z_checks) == (4, ((0, 1, 2, 3),), ((0, 1, 2, 3),))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("XZZXI\nIXZZX", "stabilizer 1, 'XZZXI', is not all X or all Z"),
        ("XXXX\nZZZ", "from 3 to 4 letters"),
        ("XXXX\n-ZZZZ", "negated"),
        ("1 1 1 1", "the same one twice"),
    ],
)
def test_lists_that_are_no_css_code(text, cause):
    with pytest.raises(ChameleonError, match=cause):
        parse_code(text.encode(), "list")


@pytest.mark.parametrize("entry", ["1 1 1.5", "1 9 1", "1 1 2"])
def test_matrix_market_entries_that_scipy_would_bend_are_refused(entry):
    with pytest.raises(ChameleonError):
        matrix_readings(f"%%MatrixMarket matrix coordinate integer general\n1 4 1\n{entry}\n".encode())


@pytest.mark.parametrize("row", ["#DIV/0!,1,1,1", "1,,1,1,1"])
def test_a_damaged_cell_never_drops_or_shifts_a_check(row):
    assert matrix_readings(b"sep=,\n1,1,1,1\n")[0].tolist() == [[1, 1, 1, 1]]
    with pytest.raises(ChameleonError, match="line 2: a cell"):
        matrix_readings(f"1,1,1,1\n{row}\n".encode())
