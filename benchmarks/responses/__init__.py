"""Counts, exact zeros and empty cells. Run `python -m benchmarks.responses --help`."""
