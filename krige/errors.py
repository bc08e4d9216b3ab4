"""The errors that Krige raises. Each message names the cause and the remedy."""


class KrigeError(Exception):
    """The base of every error that is meant for the user to read."""


class InputError(KrigeError, ValueError):
    """A layer, file, array or option cannot be used as it is."""


class ModelError(KrigeError, ValueError):
    """A formula or a saved model is malformed, or does not suit the data."""


class OutputError(KrigeError):
    """A result cannot be written."""


class CancelledError(KrigeError):
    """The user stopped the run."""
