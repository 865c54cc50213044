"""Argument parsing, progress bars and exit codes."""
