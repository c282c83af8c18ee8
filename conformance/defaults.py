"""The default size and patience of a run, apart so that `isodso --help` imports nothing more."""

CASES = 200
TIMEOUT = 30.0
SHRINK_SECONDS = 20.0
