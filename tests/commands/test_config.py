"""Configurations as users write and save them."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import ROOT, command, refusal

from helioinv.config.base import parse_degrees, parse_frequency
from helioinv.config.reader import parse_config, read_config
from helioinv.config.templates import KINDS, template
from helioinv.errors import HelioinvError

CLEAN = """[model]
path = "modelS.fgong"

[data]
instrument = "hmi"
series = "series/hmi_{l:03d}_{day}.fits"
mode_table = "hmi.6400.36"
start_day = 6400
segments = 1
leakage = "none"

[modes]
degrees = [40, 41, 42]
frequency = ["1800 uHz", "3800 uHz"]

[measure]
max_degree_difference = 2
s_max = 6
sigma_max = "2 uHz"
tracking = "453.1 nHz"

[invert]
fields = ["toroidal", "poloidal", "sound_speed"]
r_min = 0.75
"""
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def saved(folder, content):
    path = folder / "study.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_paths_are_beside_the_file_and_frequencies_in_microhertz(tmp_path):
    config = read_config(saved(tmp_path, CLEAN))
    assert config.model.path == tmp_path / "modelS.fgong"
    assert config.data.series == f"{tmp_path}/series/hmi_{{l:03d}}_{{day}}.fits"
    assert config.measure.tracking == pytest.approx(0.4531)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        "My first run, July\n\n# a comment\n" + CLEAN,
        CLEAN.replace(" = ", "\t=\N{NO-BREAK SPACE}"),
        CLEAN.replace("[data]", "[DATA]").replace("s_max", "S_Max").replace('"hmi"', '"HMI"'),
        CLEAN.replace('"none"', '"None"').replace("toroidal", "Toroidal"),
        CLEAN.replace("1800 uHz", "1.8 mHz")
        .replace("2 uHz", "2µHz")
        .replace("3800 uHz", "3.8D3 UHZ"),
        CLEAN.replace("2 uHz", "2 \N{GREEK SMALL LETTER MU}Hz").replace("0.75", "7.5D-1"),
        CLEAN.replace("[40, 41, 42]", '"40:42"'),
        CLEAN.replace("[40, 41, 42]", '"42, 40:41"'),
        CLEAN.replace("start_day = 6400", "start_day = 2010-07-11"),
        CLEAN.replace("start_day = 6400", 'start_day = "2010.07.11_00:00:00_TAI"'),
    ],
)
def test_other_ways_to_save_it_give_the_same_configuration(tmp_path, content):
    assert read_config(saved(tmp_path, content)) == read_config(saved(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("s_max", "smax", "unknown key 'smax' in [measure]; the nearest known one is 's_max'"),
        ("degrees", "degres", "the nearest known one is 'degrees'"),
        ("[invert]", "[inverse]", "the nearest known one is 'invert'"),
        ("segments = 1", "s_max = 1", "it belongs in [measure]"),
        ("s_max = 6", "s_max = 6\nS_MAX = 7", "given twice"),
        ("s_max = 6", "s_max = 1000", "less than or equal to 300"),
        ("s_max = 6", "s_max 6", "line 18"),
        ('"2 uHz"', "2", "measure.sigma_max: 2 is no frequency with a unit"),
        ('"2 uHz"', '"2,5 uHz"', "decimal point"),
        ("[40, 41, 42]", '"40:99999999999"', "above the limit of 1000"),
        ("[40, 41, 42]", '"42:40"', "put the lower end first"),
        ('"1800 uHz", "3800 uHz"', '"3800 uHz", "1800 uHz"', "the lower first"),
        ('"hmi"', '"gong"', "'hmi' or 'mdi'"),
        ("{day}", "{date}", "only {l} and {day}"),
        ("r_min = 0.75", "r_min = 7", "r_min is 7"),
        ('mode_table = "hmi.6400.36"', "", "needs series and mode_table"),
        ("[invert]", "[simulate]\n[invert]", "[simulate] writes its own series"),
        ("[invert]", "[[simulate.flows]]\ns = 2\namplitud = 1\n[invert]", "'amplitude'"),
    ],
)
def test_a_mistake_is_one_line_with_its_remedy(tmp_path, capsys, old, new, expected):
    message = refusal(
        capsys, "run", saved(tmp_path, CLEAN.replace(old, new)), "--out", tmp_path / "o"
    )
    assert "study.toml" in message
    assert expected in message
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("content", [b"", b"\x89HDF\r\n\x1a\n\x00\x00", CLEAN[:70], None])
def test_an_empty_cut_absent_or_binary_file_is_named(tmp_path, capsys, content):
    path = tmp_path / "study.toml" if content is None else saved(tmp_path, content)
    assert "study.toml" in refusal(capsys, "run", path)


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ("r = [0.5]", "the solution covers"),
        ("latitude = 20000\nlongitude = 20000", "above the limit"),
    ],
)
def test_an_impossible_grid_is_refused_before_anything_is_read(tmp_path, capsys, grid, expected):
    assert expected in refusal(capsys, "run", saved(tmp_path, f"{CLEAN}[reconstruct]\n{grid}"))


@SEEDED
@given(
    st.floats(-1e9, 1e9), st.sampled_from([("nHz", 1e-3), ("µHz", 1), ("mHz", 1e3), ("Hz", 1e6)])
)
def test_any_frequency_is_read(number, unit):
    assert parse_frequency(f"{number!r} {unit[0]}") == pytest.approx(number * unit[1])


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 900), st.integers(0, 100)), min_size=1, max_size=4))
def test_any_ranges_are_read_with_both_ends(ranges):
    expected = sorted({l for first, length in ranges for l in range(first, first + length + 1)})
    assert list(parse_degrees(", ".join(f"{a}:{a + b}" for a, b in ranges))) == expected


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=12) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)
KEYS = [(table, key) for table, keys in tomllib.loads(CLEAN).items() for key in keys]
KEYS += [
    ("reconstruct", "r"),
    ("data", "missing_segments"),
    ("invert", "weight"),
    ("simulate", "flows"),
]


@settings(SEEDED, max_examples=600)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_is_read_or_refused_in_one_line(key, value):
    tables = tomllib.loads(CLEAN)
    tables.setdefault(key[0], {})[key[1]] = value
    try:
        outcome = parse_config(tables, folder=ROOT, name="study.toml").modes.degrees
    except HelioinvError as error:
        outcome = str(error).startswith("study.toml: ") and "\n" not in str(error)
    assert outcome


@pytest.mark.parametrize("kind", KINDS)
def test_init_gives_a_valid_configuration(tmp_path, capsys, kind):
    path = tmp_path / "new.toml"
    assert command(capsys, "init", kind, "-o", path).code == 0
    assert read_config(path).modes.degrees
    assert command(capsys, "init", kind).out == path.read_text()
    assert "exists already" in refusal(capsys, "init", kind, "-o", path)


def test_init_takes_a_short_name_and_refuses_an_ambiguous_one(capsys):
    assert command(capsys, "init", "sound-speed").out == template("sound_speed_inversion")
    assert "flow_inversion, sound_speed_inversion" in refusal(capsys, "init", "inversion")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "demo"])
def test_the_workflows_are_the_templates_with_the_checkouts_data_folder(kind):
    text = (ROOT / "workflows" / f"{kind}.toml").read_text(encoding="utf-8")
    assert text.replace('"../data/', '"data/') == template(kind)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("workflows/*/*.toml")), ids=lambda path: path.name
)
def test_the_other_workflows_are_valid(path):
    assert read_config(path).modes.degrees
