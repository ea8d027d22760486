"""`python -m startrack_cli` is the `startrack` command."""

from startrack_cli.cli.main import main

if __name__ == "__main__":
    main(prog_name="startrack")
