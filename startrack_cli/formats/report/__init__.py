"""One self-contained web page for a run."""

from startrack_cli.formats.report.page import report_page
from startrack_cli.formats.report.run import Run

__all__ = ["Run", "report_page"]
