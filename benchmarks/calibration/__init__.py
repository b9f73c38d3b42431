"""Do intervals hold on awkward tables? Run `python -m benchmarks.calibration --help`."""
