import subprocess
import sys
from pathlib import Path

import pytest

from support.needs import ROOT, program


@pytest.fixture
def unit(tmp_path):
    """Its command must exist."""
    text = (ROOT / "deploy/wearline.service").read_text()
    (path := tmp_path / "wearline.service").write_text(
        text.replace("/opt/wearline/bin", str(Path(sys.executable).parent))
    )
    return path


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_systemd_understands_every_line_of_the_unit(unit):
    done = analyze("verify", unit)
    # An unknown key is only a warning, and so is what is wrong with the machine's own units.
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


def test_systemd_rates_the_exposure_of_the_unit_at_most_1_5_of_10(unit):
    done = analyze("security", "--offline=true", "--threshold=15", unit)
    assert done.returncode == 0, done.stdout + done.stderr
