"""The errors that a user sees without a traceback."""


class RaeError(Exception):
    """A run could not finish, for a reason that its message gives."""


class InputError(RaeError, ValueError):
    """An input or a setting is unusable. The message names it, the cause and the remedy."""


class RefusedError(RaeError):
    """A refused registration was asked for what only a registered one has."""
