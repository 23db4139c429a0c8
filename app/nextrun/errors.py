"""The errors whose message is meant for the user: one line that names the cause, with no traceback."""


class NextrunError(Exception):
    """Something the user can put right."""


class InvalidError(NextrunError, ValueError):
    """A definition, point, result or option that can't work."""


class NotFoundError(NextrunError):
    """A session, run or token that does not exist."""


class ConflictError(NextrunError):
    """A request that contradicts what is stored."""


class UnavailableError(NextrunError):
    """The service can't do this now; the same request may succeed later."""
