import base64
import hashlib
import json
import re
from contextlib import ExitStack
from html.parser import HTMLParser

import numpy as np
import pytest
from drawn_solutions import SOUND_SPEED, empty_flows
from inverted_noise import example, invert, noisy_coefficients
from matplotlib.figure import Figure

from helioinv.io.results import load, write_result
from helioinv.plotting import report
from helioinv.plotting.findings import with_error
from helioinv.plotting.page import tag
from helioinv.plotting.viewer import opening
from helioinv.reconstruction.fields import reconstruct_fields
from helioinv.reconstruction.grid import FieldGrid


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, name, attrs):
        self.tags.append(name)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a report whose figures are drawn but, to save time, not rendered."""

    def figure(draw, caption, wide=False):
        draw(Figure().add_subplot())
        return tag("figure", caption)

    def write(**datasets):
        report.write_report(tmp_path / "report.html", **datasets)
        return Page(tmp_path / "report.html")

    monkeypatch.setattr(report, "figure", figure)
    return write


def test_a_report_from_files_is_whole_and_opens_with_its_findings(tmp_path):
    truth, coefficients, _ = example()
    solution = invert(coefficients)
    grid = FieldGrid([0.8, 0.9], np.linspace(-90, 90, 7), np.arange(12) * 30, [0])
    fields = next(reconstruct_fields(solution, grid, sound_speed_profile=SOUND_SPEED))
    datasets = {
        "truth": truth,
        "coefficients": coefficients,
        "solution": solution,
        "fields": fields,
    }
    with ExitStack() as files:
        for kind, dataset in datasets.items():
            write_result(tmp_path / f"{kind}.nc", dataset, kind)
        lazy = {kind: files.enter_context(load(tmp_path / f"{kind}.nc")) for kind in datasets}
        report.write_report(tmp_path / "report.html", **lazy)
    page = Page(tmp_path / "report.html")
    order = [
        "the simulated Sun",
        "Depth: r = 0.900",
        "Above the noise: 1 cell of toroidal flow.",
        "simulations only",
        "all that was injected",
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert "These spectra are uncorrected" in page.text
    assert page.tags.count("input") == 2
    (script,) = re.findall("<script>(.*)</script>", page.source, re.DOTALL)
    assert base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() in page.source
    assert "by assumption: poloidal and sound speed" in page.text
    assert len(page.links) == page.tags.count("figure") > 10
    assert all(link.startswith("data:image/png;base64,iVBOR") for link in page.links)


@pytest.mark.parametrize("fields", [("toroidal",), ("poloidal",), ("sound_speed",)])
@pytest.mark.parametrize("bins", [0, 3])
def test_pure_noise_is_reported_as_nothing_found(write, fields, bins):
    coefficients = noisy_coefficients(empty_flows(s_max=2, bins=bins), np.random.default_rng(3))
    coefficients["b"] = 0.7 * coefficients.b  # at full strength, one draw in 100 raises an alarm
    page = write(coefficients=coefficients, solution=invert(coefficients, fields=fields))
    assert "No cell that can be trusted stands above the noise" in page.text
    assert ("None detected" in page.text) == (fields == ("toroidal",) and bins > 0)
    assert ("Centre-to-limb" in page.text) == (fields == ("poloidal",))


@pytest.mark.parametrize("quiet", [0.86, 0.9, 0.94])
def test_the_opening_map_is_at_the_resolved_depth_of_least_noise(quiet):
    solution = example()[2]
    grid = FieldGrid([0.8, 0.86, 0.9, 0.94], np.linspace(-90, 90, 7), np.arange(12) * 30, [0])
    fields = next(reconstruct_fields(solution, grid, sound_speed_profile=SOUND_SPEED))
    r = fields["r"]
    fields["w_resolved"] = (r > 0.83).astype(np.int8)
    fields["u_phi_error"] = 0 * fields["u_phi_error"] + 1 + (r > 0.83) + abs(r - quiet)
    page = "".join(opening(solution, fields, None))
    assert f"--depth: {r.values.tolist().index(quiet)};" in page


def test_a_field_that_no_pair_senses_is_said_to_be_unmeasured(write):
    coefficients = example()[1]
    own = coefficients.isel(pair=(coefficients.l == coefficients.l2).values)
    page = write(coefficients=own, solution=invert(own, fields=("toroidal", "poloidal")))
    assert "poloidal flow: no pair of multiplets senses it" in page.text
    assert "Even s needs pairs" in page.text


def test_a_ghost_is_not_reported_as_a_flow(write):
    truth, coefficients, solution = example()
    ghosts = (abs(truth.w).max("r") > 0).astype(np.int8)
    page = write(coefficients=coefficients, solution=solution.assign(ghost_flag=ghosts))
    assert "perhaps no flow (ghost: 1)" in page.text
    assert "cell of toroidal flow" not in page.text
    assert "1 cell of relative sound speed" in page.text


def test_the_text_of_users_stays_text_and_failed_checks_come_first(write):
    _, coefficients, _ = example()
    text = '<b onclick="x">R&D</b></pre><script>$\\frac$'
    attrs = dict.fromkeys(("model", "leakage"), text) | {
        "checks": json.dumps([{"name": text, "passed": False, "message": text}]),
        "configuration": text,
        "inputs": json.dumps({"<i>": "<u>"}),
    }
    page = write(coefficients=coefficients, solution=invert(coefficients).assign_attrs(attrs))
    assert not {"b", "script", "i", "u"} & set(page.tags)
    assert page.text.count(text) == 5
    assert page.text.index("checks on the data") < page.text.index("Above the noise")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5.4192, 0.036, "5.419 ± 0.036"),
        (1.9153e-4, 5.9e-7, "(1.9153 ± 0.0059)e-4"),
        (np.nan, 1, "–"),
    ],
)
def test_values_are_rounded_by_their_errors(value, error, text):
    assert with_error(value, error) == text
