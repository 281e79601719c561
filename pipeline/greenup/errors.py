"""The one exception that users are meant to see, and what its messages must never show."""

import os
import re

_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY")


def without_secrets(text: str) -> str:
    """Servers echo keys in their error messages."""
    for name, value in os.environ.items():
        if len(value) >= 6 and _SECRET_NAME.search(name.upper()):
            text = text.replace(value, "***")
    return re.sub(
        r"(?i)(credential|signature|security-token|accesskeyid)([=>])[^\s&,<]+", r"\1\2***", text
    )


class GreenupError(ValueError):
    """Bad input or an unusable environment. The message is one line: the cause, then the remedy."""
