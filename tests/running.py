"""Run the command as a user does, and make small studies for it."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from helioinv.cli import main

ROOT = Path(__file__).resolve().parents[1]

SIMULATION = """
[data]
cadence = 150
leakage = "{leakage}"
[modes]
degrees = {degrees}
frequency = ["2700 uHz", "3200 uHz"]
[simulate]
duty_cycle = 0.9
"""

ANALYSIS = """
[data]
series = "series/sim_{l:03d}_{day}.fits"
window = "series/gaps_{day}.fits"
mode_table = "series/modes.36"
cadence = 150
[modes]
degrees = "20:23"
frequency = ["2700 uHz", "3200 uHz"]
[measure]
max_degree_difference = 0
s_max = 3
sigma_max = "0.7 uHz"
[invert]
fields = ["toroidal"]
[compute]
cache = "cache"
"""


def command(capsys, *arguments):
    """The exit code and the output of the command, run in this process."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:  # noqa: PT012
        patch.setattr(sys, "argv", ["helioinv", *map(str, arguments)])
        main()
    out, err = capsys.readouterr()
    return SimpleNamespace(code=ended.value.code, out=out, err=err)


def refusal(capsys, *arguments):
    """The one line with which the command refuses."""
    result = command(capsys, *arguments)
    lines = [line for line in result.err.splitlines() if line.startswith("error: ")]
    assert result.code == 2
    assert lines == result.err.splitlines()[-1:]
    return lines[0]


def process(*arguments, **options):
    """The command in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "helioinv", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def edited(path, *replacements):
    text = path.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path
