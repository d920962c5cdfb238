"""The error that every layer raises for input it cannot use."""


class InputError(ValueError):
    """Bad usage or bad input. The message is one line: what, why, and the remedy."""
