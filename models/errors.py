"""The errors that fairfare reports to its user."""

OUT_OF_MEMORY = "Memory ran out. Use fewer zones, pairs or slots, or a machine with more memory."


class FairfareError(Exception):
    """A failure with a message meant for the user."""


class InputError(FairfareError):
    """Bad input. The message names the file, row, cause and remedy. Commands exit with 2."""


class SolveError(FairfareError):
    """A solver did not reach a proven optimum. Commands exit with 1."""


class AuditError(FairfareError):
    """A plan breaks one of its promises and must not be published. Commands exit with 1."""
