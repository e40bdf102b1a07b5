"""The error that a user can mend."""

_QUOTED_LENGTH = 60


class InputError(Exception):
    """Input that cannot be used. The text is one sentence with the cause and, if any, the cure."""


def quoted(cell: object) -> str:
    """A user's text made fit for a message: short, in quotes, with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")
