"""The Makefile's rules, with a stand-in for startrack that only logs and touches its output."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest

STAND_IN = '#!/bin/sh\necho "$1" >> ran\nfor last; do :; done\ntouch "$last"\n'
EVERYTHING = ["build-db", "build-kvector", "build-enclosed-angles"]


@pytest.fixture
def make(tmp_path, pytestconfig):
    shutil.copy(pytestconfig.rootpath / "Makefile", tmp_path)
    (tmp_path / "sky.csv").touch()
    (tmp_path / "startrack").write_text(STAND_IN)
    (tmp_path / "startrack").chmod(0o755)

    def commands_run(*arguments):
        (tmp_path / "ran").write_text("")
        command = ["make", "BIN=.", "CATALOG=sky.csv", *arguments]
        subprocess.run(command, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, check=True)
        for path in tmp_path.rglob("*"):  # a minute passes, whatever the clock's resolution
            os.utime(path, ns=(path.stat().st_mtime_ns - 60 * 10**9,) * 2)
        return (tmp_path / "ran").read_text().split()

    return commands_run


def test_only_what_depends_on_a_change_is_built_again(make, tmp_path):
    assert make("db") == EVERYTHING
    assert make("db") == []
    assert make("db", "MAX_SEPARATION=10") == ["build-kvector"]
    assert make("db", "MAX_SEPARATION=10") == []
    assert make("db") == ["build-kvector"]
    (tmp_path / "db/enclosed-angles.h5").unlink()
    assert make("db") == ["build-enclosed-angles"]
    (tmp_path / "sky.csv").touch()
    assert make("db") == EVERYTHING
    for change in ("FOV=2", "FOV=4:90", "MAX_MAG=5", "EPOCH=2030"):
        assert make("db", change) == EVERYTHING
        assert make("db", change) == []


def test_triplets_are_kept_fresh_once_they_exist_and_clean_removes_all(make, tmp_path):
    assert make("triplets") == ["build-db", "build-triplets"]
    assert make("db", "FOV=30") == [*EVERYTHING, "build-triplets"]
    make("clean")
    assert os.listdir(tmp_path / "db") == []


@pytest.mark.parametrize(
    ("fault", "status"), [(None, 0), ("dec_deg", 1), ("roll_deg", 1), ("missing", 1)]
)
def test_the_smoke_check_fails_on_one_wrong_attitude(pytestconfig, fault, status):
    examples = pytestconfig.rootpath / "examples"
    truths = list(csv.DictReader((examples / "frames/truth.csv").read_text().splitlines()))
    if fault == "missing":
        truths.pop()
    elif fault:
        truths[-1][fault] = float(truths[-1][fault]) + 0.5
    records = "\n".join(json.dumps({"source": row["file"], "attitude": row}) for row in truths)
    done = subprocess.run([sys.executable, examples / "check_attitudes.py"], input=records.encode())
    assert done.returncode == status
