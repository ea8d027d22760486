"""The ground program's commands, run in this process."""

from click.testing import CliRunner

from startrack_cli.cli.main import main


def attempt(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def succeed(*arguments):
    result = attempt(*arguments)
    assert result.exit_code == 0, result.stderr
    return result


def refusal(*arguments):
    """The one line with which a command must stop."""
    result = attempt(*arguments)
    assert result.exit_code == 2, result.stderr
    (line,) = result.stderr.splitlines()
    return line


def build_all(folder, *options):
    succeed("build-db", *options, "-o", folder / "stars.h5")
    succeed("build-kvector", folder)
    succeed("build-enclosed-angles", folder)
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
