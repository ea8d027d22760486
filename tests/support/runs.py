"""The onboard commands, and their attitudes against a truth."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from startrack_cli.core.rotation import pointing_to_matrix
from tests.support.ground import attempt

COMMAND = (sys.executable, "-m", "startrack_cli")
EXAMPLES = Path(__file__).parents[2] / "examples"
ARCSEC = np.radians(1 / 3600)


def records(*arguments, status=0):
    result = attempt(*arguments)
    assert result.exit_code == status, result.stderr + result.stdout[:600]
    return parsed(result.stdout)


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


def shell(script, folder, status=0):
    """A bash script in which `startrack` is this Python's."""
    program = folder / "bin/startrack"
    program.parent.mkdir(exist_ok=True)
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m startrack_cli "$@"\n')
    program.chmod(0o755)
    script = f'export PATH="{program.parent}:$PATH"; {script}'
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def truth_of(folder):
    """Each file's rotation, or None where it shows no sky."""
    with (folder / "truth.csv").open(newline="") as file:
        return {row["file"]: rotation_of(row) for row in csv.DictReader(file)}


def rotation_of(row):
    if row["ra_deg"] == "":
        return None
    angles_deg = (float(row[name]) for name in ("ra_deg", "dec_deg", "roll_deg"))
    return Rotation.from_matrix(pointing_to_matrix(*angles_deg))


def error_arcsec(record, truth):
    """About the camera's x, y and z. `truth` is a rotation, or those of `truth_of`."""
    if isinstance(truth, dict):
        truth = truth[Path(record["source"]).name]
    found = Rotation.from_quat(record["attitude"]["quaternion_xyzw"])
    return (truth.inv() * found).as_rotvec() / ARCSEC
