"""Checks the sizes that a Parquet footer declares."""

from typing import Any

from service.limits import Limits


def check_footer(data: bytes, limits: Limits) -> None:
    """Polars does not tell sizes before it reads, so they are taken from the footer, by field number."""
    length = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or length > len(data) - 12:
        raise ValueError("it has no footer")
    footer = _Thrift(data[-8 - length : -8]).struct(0)
    groups = [[chunk[3] for chunk in group[1]] for group in footer.get(4, [])]
    width = max(map(len, groups), default=0)
    limits.check("max_feature_width", width - 1, f"the width of {width:,} columns")
    cells = max(footer[3] * width, sum(chunk[5] for group in groups for chunk in group))
    limits.check("max_cells", cells, f"the count of {cells:,} cells", 413)
    size = sum(chunk[6] for group in groups for chunk in group)
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)


class _Thrift:
    """Just enough of Thrift's compact protocol to walk a footer and keep its integers."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def struct(self, depth: int) -> dict[int, Any]:
        fields, number = {}, 0
        while head := self._byte():
            number = number + (head >> 4) if head >> 4 else self._integer()
            fields[number] = None if head & 15 in (1, 2) else self._value(head & 15, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > 16 or kind not in (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12):
            raise ValueError("its footer is not valid")
        if kind in (4, 5, 6):
            return self._integer()
        if kind in (9, 10):
            head = self._byte()
            count = self._unsigned() if head >> 4 == 15 else head >> 4
            return [self._value(head & 15, depth + 1) for _ in range(min(count, len(self._data)))]
        if kind == 12:
            return self.struct(depth)
        size = self._unsigned() if kind == 8 else 8 if kind == 7 else 1
        self._at += size
        if self._at > len(self._data):
            raise ValueError("its footer is not valid")
        return None

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def _unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                break
        return number

    def _integer(self) -> int:
        zigzag = self._unsigned()
        return (zigzag >> 1) ^ -(zigzag & 1)
