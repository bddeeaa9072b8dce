"""The commands that run the service and look after its data."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rankfill.errors import ServiceError
from service.cli.terminal import counted
from service.runtime.processor import check_processor

if TYPE_CHECKING:
    from service.settings import Settings
    from service.store import Store

Host = Annotated[str, typer.Option(help="Address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="Port to listen on; 0 takes any free one.")]
DataDir = Annotated[Path, typer.Option(help="Where the embedded Valkey keeps its files.")]
RedisUrl = Annotated[str, typer.Option(help="redis://, rediss:// (TLS) or unix:// URL.")]
OwnRedis = Annotated[str | None, typer.Option(help="Use this Redis in place of the embedded Valkey.")]
ApiKey = Annotated[str | None, typer.Option(help="The admin key. Safer in the environment than here.")]
ReadKey = Annotated[str | None, typer.Option(help="A second key that can only read.")]
AllowNoKey = Annotated[bool, typer.Option("--allow-no-key", help="Listen beyond loopback without a key.")]

_DATA_DIR = Path("rankfill-data")


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = _DATA_DIR,
    redis_url: OwnRedis = None,
    api_key: ApiKey = None,
    read_key: ReadKey = None,
    allow_no_key: AllowNoKey = False,
    example: Annotated[bool, typer.Option(help="Give a new data directory an invented shop.")] = False,
) -> None:
    """Run the API, a worker and, unless given a Redis, a persistent Valkey."""
    from service.cli.welcome import welcome
    from service.runtime.supervisor import Supervisor

    access = {"api_key": api_key, "read_key": read_key, "allow_no_key": allow_no_key}
    settings = _start("serve", host=host, port=port, data_dir=data_dir, redis_url=redis_url, **access)
    is_new = not _holds_data(data_dir)
    Supervisor(settings).run(lambda url: welcome(url, settings, example=example, is_new=is_new))


def api(
    redis_url: RedisUrl,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    api_key: ApiKey = None,
    read_key: ReadKey = None,
    allow_no_key: AllowNoKey = False,
) -> None:
    """Run one API replica."""
    from service.runtime.listening import listen, url_of

    access = {"api_key": api_key, "read_key": read_key, "allow_no_key": allow_no_key}
    settings = _start("api", host=host, port=port, redis_url=redis_url, **access)
    with listen(settings) as listener:
        from service.runtime.roles import run_api

        logging.getLogger(__name__).info("listening", extra={"url": url_of(listener)})
        run_api(settings, listener)


def worker(redis_url: RedisUrl) -> None:
    """Run one worker."""
    settings = _start("worker", redis_url=redis_url)
    from service.runtime.roles import run_worker

    run_worker(settings)


def backup(
    file: Annotated[Path, typer.Argument(help="The archive to write.", dir_okay=False)],
    data_dir: DataDir = _DATA_DIR,
    redis_url: OwnRedis = None,
) -> None:
    """Save all datasets, models and jobs to one file. The service may keep running."""
    from service.store.backup import write_backup

    if not redis_url and not _holds_data(data_dir):
        raise ServiceError(
            "no_data", f"{data_dir} holds no rankfill data: give --data-dir or --redis-url", 404
        )
    with _store(data_dir, redis_url) as store:
        datasets, jobs = write_backup(store, file)
    typer.echo(f"Saved {counted(datasets, 'dataset')} and {counted(jobs, 'job')} to {file}")


def restore(
    file: Annotated[Path, typer.Argument(help="An archive from `backup`.", exists=True, dir_okay=False)],
    data_dir: DataDir = _DATA_DIR,
    redis_url: OwnRedis = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite datasets of the same names.")] = False,
) -> None:
    """Load a backup, all of it or none. The service may keep running."""
    from service.store.restore import restore_backup

    with _store(data_dir, redis_url) as store:
        datasets, jobs = restore_backup(store, file, overwrite=replace)
    typer.echo(f"Restored {counted(datasets, 'dataset')} and {counted(jobs, 'job')} from {file}")


def _holds_data(data_dir: Path) -> bool:
    return (data_dir.expanduser() / "appendonlydir").is_dir()


def _start(role: str, **options: Any) -> "Settings":
    from service.logs import configure_logging
    from service.settings import Settings

    settings = Settings(**options)
    configure_logging(settings, role)
    if role != "serve":  # Its children check for themselves.
        check_processor()
    return settings


@contextmanager
def _store(data_dir: Path, redis_url: str | None) -> Iterator["Store"]:
    from service.runtime.valkey import EmbeddedValkey
    from service.settings import Settings
    from service.store import Store

    max_bytes = Settings().max_store_bytes
    server = nullcontext(redis_url) if redis_url else EmbeddedValkey(data_dir, max_bytes).reachable()
    with server as url, closing(Store(Settings(redis_url=url))) as store:
        store.monitor.check_readable()
        yield store
