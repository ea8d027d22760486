"""Run the `sh` and `python` examples of Markdown pages with this Python and its `startrack`.

    python .ci/run_docs.py [PAGE ...]

Each page gets a scratch folder that holds a copy of examples/. Its examples run in order, and its
Python ones share their names. With no page named: the README and all of docs/.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
# Set-up needs the checkout. CI runs the README's `make` commands and the installs by itself.
README_SET_UP = re.compile(
    r"^(make\b|git clone|cd startrack|(source|\.) \.venv|(python3? -m )?pipx? install).*", re.M
)
PAGE_LIMIT_S = 300


def examples(page: Path) -> list[tuple[int, str, str]]:
    """Each example's first line, language and code."""
    text, found = page.read_text(encoding="utf-8"), []
    for fence in FENCE.finditer(text):
        indent, language, code = fence.groups()
        code = re.sub(f"^{indent}", "", code, flags=re.MULTILINE)
        if language == "sh" and page.name == "README.md":
            code = README_SET_UP.sub("", code)
        if language in ("sh", "python") and code.strip():
            found.append((text.count("\n", 0, fence.start(3)) + 1, language, code))
    return found


def run_here(page: Path) -> None:
    names = {"__name__": "__main__"}
    for line, language, code in examples(page):
        print(f"-- {page.name}:{line}", flush=True)
        if language == "python":
            exec(compile("\n" * (line - 1) + code, page, "exec"), names)
        elif status := subprocess.call(["bash", "-e", "-o", "pipefail", "-c", code]):
            sys.exit(f"{page}:{line}: exit status {status} from\n{code}")


def passes(page: Path) -> bool:
    started = time.monotonic()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "examples", Path(scratch, "examples"))
        done = subprocess.run(
            [sys.executable, __file__, "--here", page],
            cwd=scratch,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=PAGE_LIMIT_S,
        )
    if done.returncode:
        print(done.stdout.decode(errors="replace")[-4000:])
    verdict, took_s = "FAILED" if done.returncode else "ok", time.monotonic() - started
    print(f"{page.name}: {len(examples(page))} examples, {took_s:.0f} s: {verdict}", flush=True)
    return not done.returncode


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--here"]:
        return run_here(Path(arguments[1]))
    pages = [Path(name).resolve() for name in arguments]
    pages = pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    failed = [page for page in pages if examples(page) and not passes(page)]
    return sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
