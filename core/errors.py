"""The errors that users see. Each message names the layer, the value and the fix."""


class FinescaleError(Exception):
    """A run cannot go on, for a reason that the message explains to the user."""


class InputError(FinescaleError):
    """A layer, a value or a setting cannot be used."""


class ResourceError(FinescaleError):
    """The machine lacks memory, disk space, a package or a worker."""


class MissingOutputError(FinescaleError, KeyError):
    """A result is asked for an output that its run did not write."""

    __str__ = FinescaleError.__str__  # a KeyError would put its message in quotes
