"""Errors that a user can cure, as opposed to our own faults."""


class InputError(Exception):
    """Bad input. The message names the file, the place and the cure; `code` is stable for programs."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
