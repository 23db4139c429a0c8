"""What the client raises, and what a simulator may raise."""


class ClientError(Exception):
    """The base of the client's errors. The message names the cause."""


class RefusedError(ClientError):
    """The server refused the request, and would refuse it again. `status` is the HTTP status."""

    def __init__(self, message: str, status: int = 422) -> None:
        super().__init__(message)
        self.status = status


class UnavailableError(ClientError):
    """The server can't be reached or can't serve now. `retry_after` is the seconds that it asked for, if any."""

    def __init__(self, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class SimulatorError(ClientError):
    """The worker stopped because its simulator fails whatever the point."""


class Retry(Exception):
    """Raised by a simulator for trouble that is not its point's fault, such as a missing licence."""
