"""The workflow's code: `planning` says what to run, `steps` and `reporting` are its jobs."""
