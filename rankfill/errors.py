"""The one exception that reaches users, as a problem+json reply, a line on the terminal, or itself."""


class ServiceError(Exception):
    """A refusal with a stable `code`, a `detail` that names the cause, and its HTTP `status`."""

    request_id: str | None = None
    """From a client: finds the request in the service's log."""

    def __init__(self, code: str, detail: str, status: int = 422) -> None:
        super().__init__(code, detail, status)
        self.code = code
        self.detail = detail
        self.status = status

    def __str__(self) -> str:
        return self.detail


class InvalidInput(ServiceError, ValueError):
    """What the library and the clients raise when the data or an option is at fault."""

    STATUSES = (400, 413, 415, 422)
