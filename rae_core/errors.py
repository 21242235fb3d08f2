"""The errors that a user sees without a traceback."""

from rae_core.redaction import redacted


class RaeError(Exception):
    """A run could not finish, for a reason that its message gives. The message holds no URL's credentials."""

    def __init__(self, *message: object) -> None:
        super().__init__(*(redacted(part) if isinstance(part, str) else part for part in message))


class InputError(RaeError, ValueError):
    """An input or a setting is unusable. The message names it, the cause and the remedy."""


class AccessError(InputError):
    """A server would not give an input. It may relent, so this says nothing lasting about the input itself."""


class OvercastError(InputError):
    """An image's own cloud mask leaves nothing of it to match."""


class UnavailableError(RaeError):
    """A server failed in a way that may pass. It says nothing about the input, which may be unchanged."""


class RefusedError(RaeError):
    """A refused registration was asked for what only a registered one has."""
