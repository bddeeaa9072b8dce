"""The one exception that reaches users, as a problem+json reply or a line on the terminal."""


class ServiceError(Exception):
    """A refusal with a stable `code`, a `detail` that names the cause, and its HTTP status."""

    def __init__(self, code: str, detail: str, status: int = 422) -> None:
        super().__init__(code, detail, status)
        self.code = code
        self.detail = detail
        self.status = status

    def __str__(self) -> str:
        return self.detail
