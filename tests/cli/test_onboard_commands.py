"""centroid, identify, attitude and solve, as a script would use them."""

import csv
import json
import shutil
import signal
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from startrack_cli.cli.main import SECTIONS
from tests.support.ground import attempt, refusal, succeed
from tests.support.made_up_sky import random_catalog, write_csv
from tests.support.runs import COMMAND, EXAMPLES, error_arcsec, parsed, records, shell, truth_of
from tests.support.skies import rendered

FRAMES, CAMERA = EXAMPLES / "frames", EXAMPLES / "camera.toml"
FIRST = FRAMES / "frame-0001.bmp"


def quaternions(found):
    return np.array([record["attitude"]["quaternion_xyzw"] for record in found])


@pytest.mark.parametrize("name", [name for names in SECTIONS.values() for name in names])
def test_each_help_ends_with_an_example(name):
    assert f"startrack {name}" in succeed(name, "--help").stdout.split("Example:")[1]


@pytest.mark.parametrize("told", ["", "--fov 21", f"--camera {CAMERA}"])
def test_files_pipes_and_solve_give_the_same_records(tmp_path, told):
    solved = records("solve", FRAMES, *told.split())
    assert max(np.abs(error_arcsec(one, truth_of(FRAMES))).max() for one in solved) < 60
    succeed("centroid", FRAMES, "-o", tmp_path / "spots.jsonl")
    succeed("identify", tmp_path / "spots.jsonl", *told.split(), "-o", tmp_path / "stars.jsonl")
    by_files = records("attitude", tmp_path / "stars.jsonl")
    piped = shell(
        f"startrack centroid {FRAMES} | startrack identify {told} | startrack attitude", tmp_path
    )
    assert parsed(piped.stdout) == by_files
    assert quaternions(by_files) == pytest.approx(quaternions(solved), abs=1e-12)
    assert [one["matches"] for one in by_files] == [one["matches"] for one in solved]


def test_one_picture_gives_one_attitude_however_it_is_stored(tmp_path):
    pixels, _ = rendered(1)
    for name, rows in (("down", pixels), ("up", pixels[::-1])):
        Image.fromarray(rows).save(tmp_path / f"{name}.png")
        Image.fromarray(rows).save(tmp_path / f"{name}.TIF")
        fits.writeto(tmp_path / f"{name} é.fits", rows)
    found = records("solve", tmp_path)
    assert [one["camera"]["mirrored"] for one in found] == [False] * 3 + [True] * 3
    assert np.ptp(quaternions(found), axis=0).max() < 2e-6


def test_bad_frames_get_a_record_each_and_the_run_goes_on(tmp_path):
    (tmp_path / "1.png").touch()
    (tmp_path / "2.bmp").write_bytes(FIRST.read_bytes()[:5000])
    Image.new("L", (64, 64)).save(tmp_path / "3.png")
    shutil.copy(FIRST, tmp_path / "10.bmp")
    for jobs in (1, 3):
        found = records("solve", tmp_path, "--jobs", jobs, status=1)
        assert [one["status"] for one in found] == ["unreadable"] * 2 + ["too_few_stars", "ok"]
        assert all(one["reason"] and "attitude" not in one for one in found[:3])
    assert len(records("solve", tmp_path, "--allow-unsolved")) == 4


def test_unknown_fields_pass_through_every_stage(tmp_path):
    (record,) = records("centroid", FIRST)
    bare = [{"x": s["x"], "y": s["y"], "flux": s["flux"], "mine": 1} for s in record["spots"][::-1]]
    own = {"width": 512, "height": 384, "spots": bare, "note": {"a": [1]}}
    (tmp_path / "own.jsonl").write_text(json.dumps(own) + "\nnot json\n")
    script = "startrack identify own.jsonl --allow-unsolved | startrack attitude"
    good, bad = parsed(shell(script, tmp_path, status=1).stdout)
    assert good["note"] == own["note"] and good["spots"] == bare and "attitude" in good
    assert bad["status"] == "unreadable" and "line 2" in bad["reason"]


def test_a_table_of_spots_is_identified():
    found = records("identify", FRAMES / "true-spots.csv", "--size", "512x384")
    assert [one["source"] for one in found] == list(truth_of(FRAMES))


def test_csv_keeps_a_formula_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIRST, name := '=1+1,"x".bmp')
    succeed("solve", name, "-o", "out.csv")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert row["source"] == "'" + name
    assert float(row["ra_deg"]) == records("solve", name)[0]["attitude"]["ra_deg"]


def test_an_input_is_never_overwritten(tmp_path):
    succeed("centroid", FIRST, "-o", spots := tmp_path / "spots.jsonl")
    before = spots.read_bytes()
    assert "spots.jsonl" in refusal("identify", spots, "-o", spots)
    assert "named like an image" in refusal("solve", FIRST, "-o", tmp_path / "frame.png")
    assert spots.read_bytes() == before


def test_a_closed_pipe_ends_quietly_and_a_full_disk_plainly(tmp_path):
    many = " ".join([str(FIRST)] * 200)
    assert shell(f"startrack solve {many} | head -c 10", tmp_path).stderr == ""
    (line,) = shell(f"startrack solve {FIRST} > /dev/full", tmp_path, status=2).stderr.splitlines()
    assert "space" in line


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stopped_run_leaves_the_earlier_file(tmp_path, sent, status):
    (out := tmp_path / "out.jsonl").write_text("earlier")
    command = [*COMMAND, "solve", "-o", out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        # More than a pipe holds, so the run is under way when the write returns.
        run.stdin.write(f"{FIRST}\n".encode() * 3 + b"\n" * 200_000)
        run.stdin.flush()
        run.send_signal(sent)
        assert run.wait(60) == status and b"Traceback" not in run.stderr.read()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_records_stream_out_before_the_input_ends():
    pipe = subprocess.PIPE
    with subprocess.Popen([*COMMAND, "solve"], stdin=pipe, stdout=pipe, text=True) as run:
        print(FIRST, file=run.stdin, flush=True)
        assert json.loads(run.stdout.readline())["status"] == "ok"


@pytest.mark.skipif(not shutil.which("parallel"), reason="GNU parallel is not installed")
def test_shards_join_to_the_same_records(tmp_path):
    listed = f"printf '%s\\n' {FRAMES}/*.bmp"
    sharded = shell(f"{listed} | parallel --keep-order --pipe -N 3 startrack solve", tmp_path)
    assert parsed(sharded.stdout) == records("solve", FRAMES)


def test_a_catalogue_of_ones_own_comes_full_circle(tmp_path):
    sky = write_csv(tmp_path / "sky.csv", random_catalog(250))
    succeed("build-db", sky, "--fov", 70, "-o", tmp_path / "db/stars.h5")
    succeed("build-enclosed-angles", tmp_path / "db")
    succeed("simulate", "--catalog", sky, "--fov", 70, "--count", 3, "-o", tmp_path)
    found = records("solve", tmp_path, "--db", tmp_path / "db")
    assert max(np.abs(error_arcsec(one, truth_of(tmp_path))).max() for one in found) < 60


def test_the_table_and_the_overlays_show_failures_too(tmp_path):
    Image.new("L", (64, 64)).save(dark := tmp_path / "[red]dark.png")
    result = attempt("solve", FIRST, dark, "--format", "table", "--overlay", tmp_path / "drawn")
    assert "[red]dark.png" in result.stdout and "no spots stand above" in result.stdout
    drawn = np.array(Image.open(tmp_path / "drawn/frame-0001.overlay.png"))
    assert (drawn == (0x4B, 0xE3, 0xA5)).all(axis=2).sum() > 500  # the rings on matched stars
    assert (tmp_path / "drawn/[red]dark.overlay.png").exists()
