"""The error for bad user input."""


class InputError(ValueError):
    """Something the user gave cannot be used.

    The message names the key or row and the cure, as in
    ``policy.batch: 5000 is above the limit of 500. Use a smaller batch.``
    Whoever knows the file puts its name in front.
    """
