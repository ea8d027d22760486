"""Options and terminal output: no mathematics."""
