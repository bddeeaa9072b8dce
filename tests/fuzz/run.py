"""Coverage-guided fuzzing with atheris: `python -m tests.fuzz.run [TARGET...]`, or `make fuzz`.

Each target runs in a process of its own, under a cap on memory and on the time for one input. An input that
breaks it is saved in the folder `findings`, beside the corpus that later runs go on from.
"""

import argparse
import hashlib
import os
import random
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

NAMES = ("delimited", "json", "workbook", "parquet", "archives", "dates", "numbers", "backups")
CAPS = ("-rss_limit_mb=1500", "-timeout=20", "-max_len=20000")
SEARCH = ("-mutate_depth=2", "-reduce_inputs=0")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"All by default: {', '.join(NAMES)}")
    parser.add_argument("--seconds", type=int, default=600, help="For each target")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "rankfill-fuzz")
    parser.add_argument("--redis-url", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.targets) - set(NAMES):
        parser.error(f"there is no target {min(unknown)!r}")
    if given.redis_url:
        return fuzz(given.targets[0], given.seconds, given.folder, given.redis_url)

    from tests.support.processes import RedisServer

    (findings := given.folder / "findings").mkdir(parents=True, exist_ok=True)
    # libFuzzer ends its process without cleaning up, so this one owns the Redis.
    with RedisServer(appendonly="no") as redis:
        options = [f"--seconds={given.seconds}", f"--folder={given.folder}", f"--redis-url={redis.url}"]
        failed = [
            name
            for name in given.targets or NAMES
            if subprocess.run([sys.executable, "-m", __spec__.name, name, *options], check=False).returncode
        ]
    if found := failed + sorted(map(str, findings.iterdir())):
        sys.exit("Stopped or found:\n" + "\n".join(found))
    return None


def fuzz(name, seconds, folder, redis_url):
    os.environ["POLARS_MAX_THREADS"] = "1"
    import atheris

    with atheris.instrument_imports(include=["service.ingest", "service.features", "service.store"]):
        from service.settings import Settings
        from service.store import Store
        from tests.fuzz.backups import backup_target
        from tests.fuzz.mutation import mutate, split_name
        from tests.fuzz.uploads import TARGETS

    target, samples = TARGETS.get(name) or backup_target(Store(Settings(redis_url=redis_url)))
    (corpus := folder / name).mkdir(exist_ok=True)
    for sample in samples:
        (corpus / hashlib.sha1(sample).hexdigest()).write_bytes(sample)

    def run(data):
        """Save one input for each place that fails, and go on."""
        try:
            target(data)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in a Rust library is no `Exception`.
            ours = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in frame.filename
            ]
            place = f"{name}-{type(error).__name__}-{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
            if not (path := folder / "findings" / place).exists():
                path.write_bytes(data)
                traceback.print_exc()

    def mutator(data, most, seed):
        rng = random.Random(seed)
        # The corpus drifts towards inputs that are refused at once, so some changes start from a sample.
        data = rng.choice(samples) if rng.random() < 0.2 else data
        name, rest = split_name(data)
        return (name + (mutate(rest, rng) if rng.random() < 0.7 else atheris.Mutate(rest, most)))[:most]

    flags = [
        f"-max_total_time={seconds}",
        f"-artifact_prefix={folder}/findings/{name}-",
        "-print_final_stats=1",
    ]
    atheris.Setup(
        [sys.argv[0], str(corpus), "-verbosity=0", *flags, *CAPS, *SEARCH], run, custom_mutator=mutator
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
