"""The two ways in which a call can fail without a verdict."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


class SolverError(RuntimeError):
    """A solver gave up, so nothing is known about the answer."""
