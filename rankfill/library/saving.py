"""A recommender as one zip of JSON and raw numbers, with no pickle. docs/storage.md describes it."""

import io
import zipfile
import zlib
from dataclasses import asdict
from typing import IO, Any

import orjson

from rankfill.errors import InvalidInput
from rankfill.library.state import Habits, State
from service.features import FeatureTable
from service.serving.dataset import SIDE_NAMES
from service.store import DatasetSettings, StoredModel
from service.store.packing import read_batch, write_batch
from solver.options import Options

FORMAT = 1
_MANIFEST = "rankfill-recommender.json"


def save(file: IO[bytes], state: State, options: Options) -> None:
    assert state.alignment
    data, parts = state.data, {name: io.BytesIO() for name in ("model", "warm", "ratings", "events")}
    state.alignment.model.stored.write(parts["model"], parts["warm"])
    write_batch(parts["ratings"], data.ratings.table)
    write_batch(parts["events"], data.events.table)
    manifest = {
        "format": FORMAT,
        "settings": asdict(data.metadata.settings),
        "options": asdict(options),
        "habits": asdict(state.habits),
        "result": state.result,
    }
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, orjson.dumps(manifest, option=orjson.OPT_SERIALIZE_NUMPY))
        for name, part in parts.items():
            archive.writestr(name, part.getbuffer())
        for side, table in zip(SIDE_NAMES, data.features, strict=True):
            if table is not None:
                archive.writestr(f"features/{side}", table.to_bytes())


def load(file: IO[bytes], name: str) -> tuple[State, Options]:
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = orjson.loads(archive.read(_MANIFEST))
            if manifest["format"] > FORMAT:
                raise InvalidInput("newer_format", f"{name} was saved by a newer version of rankfill")
            return _state(archive, manifest), Options(**manifest["options"])
    except InvalidInput:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        detail = f"{name} is not a saved recommender, or is damaged: {error}"
        raise InvalidInput("unreadable_file", detail) from error


def _state(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> State:
    def part(name: str) -> io.BytesIO:
        return io.BytesIO(archive.read(name))  # Reading it whole checks its CRC.

    features = tuple(
        FeatureTable.from_bytes(archive.read(name)) if name in archive.namelist() else None
        for name in (f"features/{side}" for side in SIDE_NAMES)
    )
    bounds = manifest["settings"].pop("value_range")
    settings = DatasetSettings(**manifest["settings"], value_range=bounds and tuple(bounds))
    records = read_batch(part("ratings")), read_batch(part("events"))
    state = State.of(settings, Habits(**manifest["habits"]), records, features)
    return state.with_model(StoredModel.read(part("model"), part("warm")), manifest["result"])
