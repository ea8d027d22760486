"""Compare frame records on standard input with a truth.csv; fail unless every frame is right.

startrack solve examples/frames | python examples/check_attitudes.py [TRUTH.csv]
"""

import csv
import json
import math
import sys
from pathlib import Path

# A wrong match is off by degrees, and the sample frames' noise by a few arcseconds.
BORESIGHT_TOLERANCE_DEG = 0.02
ROLL_TOLERANCE_DEG = 0.1


def boresight_and_up(pointing):
    ra, dec, roll = (math.radians(float(pointing[f"{n}_deg"])) for n in ("ra", "dec", "roll"))
    east = (-math.sin(ra), math.cos(ra), 0.0)
    north = (-math.sin(dec) * math.cos(ra), -math.sin(dec) * math.sin(ra), math.cos(dec))
    up = [n * math.cos(roll) + e * math.sin(roll) for n, e in zip(north, east, strict=True)]
    return (math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)), up


def judge(record, truth):
    """Whether the record is right, and a few words on it."""
    if record is None:
        return False, "no record"
    if not record.get("attitude"):
        return False, f"not solved: {record.get('reason')}"
    axes = zip(boresight_and_up(record["attitude"]), boresight_and_up(truth), strict=True)
    off_deg, turned_deg = (math.degrees(2 * math.asin(min(math.dist(*a) / 2, 1))) for a in axes)
    right = off_deg <= BORESIGHT_TOLERANCE_DEG and turned_deg <= ROLL_TOLERANCE_DEG
    return right, f"boresight off by {off_deg * 3600:.1f} arcsec, up by {turned_deg * 3600:.1f}"


def main(truth_path=Path(__file__).parent / "frames/truth.csv"):
    records = {Path(record["source"]).name: record for record in map(json.loads, sys.stdin)}
    with open(truth_path, newline="", encoding="utf-8") as file:
        truths = list(csv.DictReader(file))
    count_right = 0
    for truth in truths:
        right, words = judge(records.get(Path(truth["file"]).name), truth)
        count_right += right
        print(f"{'ok    ' if right else 'FAILED'} {truth['file']}: {words}")
    print(f"{count_right} of {len(truths)} right")
    return 0 if truths and count_right == len(truths) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
