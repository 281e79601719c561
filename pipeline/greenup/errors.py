"""The one exception that users are meant to see."""


class GreenupError(ValueError):
    """Bad input or an unusable environment. The message is one line: the cause, then the remedy."""
