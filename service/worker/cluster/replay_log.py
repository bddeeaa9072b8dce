"""The reply to every collective call of a fit so far, from which a replacement actor catches up.

It is a file, because in Ray's object store it would fill the shared memory that every actor maps.
"""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rankfill.errors import ServiceError


class ReplayLog:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.count = 0
        self.size = 0

    def add(self, reply: object) -> None:
        try:
            self._file.seek(self.size)
            pickle.dump(reply, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            detail = f"the worker cannot keep the fit's sums in {tempfile.gettempdir()}: {error.strerror}"
            raise ServiceError("out_of_disk", f"{detail}; TMPDIR names another place") from error
        self.count, self.size = self.count + 1, self._file.tell()

    def __iter__(self) -> Iterator[Any]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))

    def close(self) -> None:
        with suppress(OSError):  # Closing flushes, which fails again on a full disk.
            self._file.close()
