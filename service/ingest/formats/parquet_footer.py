"""Refuses a Parquet file that would decompress past the limits, by the sizes in its footer.

Polars' public API gives the schema, the row count and the custom key-value metadata, but neither the
uncompressed size of a column nor the number of values in its lists, and `read_parquet` takes no limit on
memory. No other dependency reads Thrift, the footer's encoding, so a small reader is here.
"""

from typing import Any

from service.limits import Limits

# Field ids in parquet.thrift.
_FILE_NUM_ROWS, _FILE_ROW_GROUPS = 3, 4
_GROUP_COLUMNS = 1
_CHUNK_METADATA = 3
_CHUNK_NUM_VALUES, _CHUNK_UNCOMPRESSED_SIZE = 5, 6

# Types in Thrift's compact protocol. A footer has no map, which is type 11.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET = range(1, 11)
_STRUCT = 12
_MAX_DEPTH = 16


def check_footer(data: bytes, limits: Limits) -> None:
    """Check the width, cells and bytes. A malformed footer raises ValueError, LookupError or TypeError."""
    length = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or length > len(data) - 12:
        raise ValueError("it has no footer")
    footer = _ThriftReader(data[-8 - length : -8]).struct(0)
    groups = [
        [chunk[_CHUNK_METADATA] for chunk in group[_GROUP_COLUMNS]]
        for group in footer.get(_FILE_ROW_GROUPS, [])
    ]
    width = max(map(len, groups), default=0)
    limits.check("max_feature_width", width - 1, f"the width of {width:,} columns")
    cells = max(
        footer[_FILE_NUM_ROWS] * width, sum(chunk[_CHUNK_NUM_VALUES] for group in groups for chunk in group)
    )
    limits.check("max_cells", cells, f"the count of {cells:,} cells", 413)
    size = sum(chunk[_CHUNK_UNCOMPRESSED_SIZE] for group in groups for chunk in group)
    limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)


class _ThriftReader:
    """Reads Thrift's compact protocol. A struct becomes a dict by field id; only integers are kept."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def struct(self, depth: int) -> dict[int, Any]:
        fields, field_id = {}, 0
        while head := self._byte():
            # The high four bits are the step from the last field id, or 0 if the id follows. The low four
            # are the type, which for a Boolean is also its value.
            field_id = field_id + (head >> 4) if head >> 4 else self._zigzag()
            fields[field_id] = None if head & 15 in (_TRUE, _FALSE) else self._value(head & 15, depth + 1)
        return fields

    def _value(self, wire_type: int, depth: int) -> Any:
        if depth > _MAX_DEPTH or not (_TRUE <= wire_type <= _SET or wire_type == _STRUCT):
            raise ValueError("its footer is not valid")
        if wire_type in (_I16, _I32, _I64):
            return self._zigzag()
        if wire_type in (_LIST, _SET):
            head = self._byte()
            count = self._varint() if head >> 4 == 15 else head >> 4
            return [self._value(head & 15, depth + 1) for _ in range(min(count, len(self._data)))]
        if wire_type == _STRUCT:
            return self.struct(depth)
        size = self._varint() if wire_type == _BINARY else 8 if wire_type == _DOUBLE else 1
        self._at += size
        if self._at > len(self._data):
            raise ValueError("its footer is not valid")
        return None

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def _varint(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                break
        return number

    def _zigzag(self) -> int:
        encoded = self._varint()
        return (encoded >> 1) ^ -(encoded & 1)
