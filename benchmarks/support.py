"""What the benchmarks share."""

import os
import subprocess
import sys
from pathlib import Path

COMMAND = (sys.executable, "-m", "startrack_cli")


def startrack(*arguments, allowed=(0,)):
    """Run a command of the installed startrack, and return its standard output."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode not in allowed:
        sys.exit(done.stderr)
    return done.stdout


def outside_data():
    if not (folder := os.environ.get("STARTRACK_TEST_DATA")):
        sys.exit("This needs the real frames: set STARTRACK_TEST_DATA to the folder that has them.")
    return Path(folder)


def table(heads, rows):
    """As Markdown, for the docs."""
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
