from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stellar_files import MODEL, amde, amdl, fgong, gyre_mode

from helioinv.errors import InputError
from helioinv.io.eigenfunctions import modes_dataset, read_eigenmodes
from helioinv.io.results import write_result
from helioinv.star.modes import join_modes
from helioinv.star.solver import solve_degree

seeded = settings(max_examples=30, deadline=None, derandomize=True)
MODES = join_modes([solve_degree(MODEL, l).select(np.arange(5, 8)) for l in (0, 30)])
ONE = MODES.select(np.array([4]))
FILES = {"gyre": gyre_mode(ONE, 0).encode(), **{f"nfmode{i}": amde(ONE, i) for i in (1, 2, 3)}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eigenfunctions")

    def write_and_read(*contents, model=MODEL):
        paths = [folder / f"eigen{i}.dat" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_eigenmodes(paths, model)

    return write_and_read


def assert_same(found, expected):
    for name in ("n", "l", "nu", "U", "V"):
        values = getattr(expected, name)
        np.testing.assert_allclose(getattr(found, name), values, atol=1e-9 * np.abs(values).max())
    assert found.provenance == expected.provenance


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nfmode", [1, 2, 3])
def test_adipls_files(read, nfmode, order):
    for modes in (MODES, replace(MODES, cowling=True)):
        assert_same(read(amde(modes, nfmode, order)), modes)


@pytest.mark.parametrize("unit", [1.0, 1e6, 11.574])
def test_gyre_files_in_any_order_and_unit(read, unit):
    assert_same(read(*(gyre_mode(MODES, row, unit) for row in (3, 0, 5, 2, 1, 4))), MODES)


def test_gyre_frequencies_without_omega_must_be_in_microhertz(read):
    assert_same(read(gyre_mode(ONE, 0).replace("Re(omega)", "E_norm")), ONE)
    with pytest.raises(InputError, match="not in uHz"):
        read(gyre_mode(ONE, 0, 1e3).replace("Re(omega)", "E_norm"))


def test_our_own_file(tmp_path):
    write_result(tmp_path / "modes.nc", modes_dataset(MODES), "modes")
    assert_same(read_eigenmodes(tmp_path / "modes.nc", MODEL), MODES)
    with pytest.raises(InputError, match="made from built-in"):
        read_eigenmodes(tmp_path / "modes.nc", replace(MODEL, name="other", sha256="0"))


def test_duplicate_and_missing_modes_are_named(read):
    with pytest.raises(InputError, match=r"eigen1\.dat: n = 6, l = 30 is a duplicate.*eigen0"):
        read(amde(MODES, 1), FILES["gyre"])
    with pytest.raises(InputError, match="n = 6, l = 30 is missing"):
        read(amde(MODES.select(np.array([3, 5])), 2))


def test_g_modes_are_left_out(read):
    assert_same(read(FILES["gyre"], gyre_mode(replace(ONE, n=np.array([-3])), 0)), ONE)


@pytest.mark.parametrize("kind", FILES)
def test_modes_of_another_model_are_refused(read, kind):
    other = replace(MODEL, radius=1.0004 * MODEL.radius, r=MODEL.r * 1.00001)
    with pytest.raises(InputError, match="computed"):
        read(FILES[kind], model=other)


@pytest.mark.parametrize("kind", FILES)
@seeded
@given(data=st.data())
def test_any_cut_is_refused_by_name(read, kind, data):
    size = len(FILES[kind])
    length = data.draw(st.integers(0, size - 2) | st.integers(size - 130, size - 2))
    with pytest.raises(InputError, match=r"^\S*eigen0\.dat: [^\n]+$"):
        read(FILES[kind][:length])


def test_a_cut_between_rows_is_noticed(read):
    with pytest.raises(InputError, match="cut short"):
        read(b"".join(FILES["gyre"].splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize("kind", FILES)
@seeded
@given(data=st.data(), junk=st.binary(min_size=1, max_size=8))
def test_damage_is_refused_or_leaves_finite_modes(read, kind, data, junk):
    content = bytearray(FILES[kind])
    start = data.draw(st.integers(0, 600) | st.integers(0, len(content) - 8))
    content[start : start + len(junk)] = junk
    try:
        modes = read(bytes(content))
    except InputError:
        return
    assert np.isfinite([modes.U, modes.V]).all()


@seeded
@given(content=st.binary(max_size=600) | st.sampled_from([amdl(), fgong(), b"\x89HDF\r\n"]))
def test_other_files_are_refused(read, content):
    with pytest.raises(InputError, match=r"eigen0\.dat"):
        read(content)


@pytest.mark.parametrize("name", ["modelS.agsm", "gyre.summ"])
def test_summaries_are_told_from_eigenfunctions(reference_data, name):
    with pytest.raises(InputError, match="summary"):
        read_eigenmodes([reference_data / "eigen" / name], MODEL)
