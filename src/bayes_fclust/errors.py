"""The errors and warnings that the package raises on purpose."""


class InputError(ValueError):
    """Data, a setting or a file cannot be used. The message says where, why and how to mend it."""


class ConvergenceWarning(UserWarning):
    """The chains do not agree yet, so the fit's numbers are not to be trusted."""


class ModelWarning(UserWarning):
    """The result is valid, but the model or one of its settings suits the data poorly."""


class DataWarning(UserWarning):
    """The data was read, but something in it looks like a mistake."""
