#!/bin/sh
# Gives Redis a maxmemory, so that it refuses writes before the kernel would kill it.
# The default is half of the machine's memory or of the container's limit: the rest is for rewriting its file.
set -eu

memory=$(($(awk '$1 == "MemTotal:" { print $2 }' /proc/meminfo) * 1024))
for file in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
    limit=$(cat "$file" 2>/dev/null) || continue
    if [ "$limit" != max ] && [ "$limit" -lt "$memory" ]; then
        memory=$limit
    fi
done

# The image's own entry point drops root.
exec docker-entrypoint.sh "$@" --maxmemory "${RANKFILL_MAX_STORE_BYTES:-$((memory / 2))}"
