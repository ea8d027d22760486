"""The errors that users are meant to read."""


class StartrackError(Exception):
    """The run cannot start or go on. The message is one line: the file, the cause and the cure."""


class UnreadableFrameError(StartrackError):
    """One frame cannot be read. It becomes an `unreadable` record, and the batch goes on."""
