"""The two ways in which input can be wrong, and the exit statuses."""

BAD_INPUT = 2
INTERRUPTED = 130


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause."""


class BadMessage(ValueError):
    """One message cannot be used. The cause is a fixed phrase, so that it can be counted."""
