"""What a Redis must be, and must allow, for rankfill to work on it."""

from redis import exceptions

from rankfill.errors import ServiceError
from service.store.connection import Client, not_standalone

OLDEST_REDIS = 7

LEAST_RIGHTS = (
    "~rankfill:* ~rq:* +@read +@write +@scripting +@transaction +@connection -@dangerous +info +time"
)

# Every command that the store and rq send, with arguments enough for Redis to find its keys. K is a key.
COMMANDS = (
    *("GET K", "SET K 0", "DEL K", "UNLINK K", "EXISTS K", "EXPIRE K 0", "PERSIST K", "RENAME K K"),
    *("HGET K 0", "HMGET K 0", "HGETALL K", "HVALS K", "HEXISTS K 0", "HSCAN K 0", "HDEL K 0"),
    *("HSET K 0 0", "HSETNX K 0 0", "HINCRBY K 0 0", "HINCRBYFLOAT K 0 0"),
    *("LLEN K", "LRANGE K 0 0", "LINDEX K 0", "LPOS K 0", "LPUSH K 0", "RPUSH K 0", "LREM K 0 0"),
    *("LTRIM K 0 0", "BLMOVE K K LEFT RIGHT 0", "SADD K 0", "SREM K 0", "SMEMBERS K"),
    *("ZADD K 0 0", "ZREM K 0", "ZSCAN K 0", "ZRANGEBYSCORE K 0 0", "ZREMRANGEBYSCORE K 0 0"),
    *("MULTI", "EXEC", "EVAL 0 0", "EVALSHA 0 0", "SCRIPT LOAD 0", "TIME"),
)
_PREFIXES = ("rankfill:", "rq:")

# Asks without running anything. The reply is the positions, from 0, of the commands that would be refused.
_REFUSED = """#!lua flags=no-writes
local refused = {}
for at, command in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(command, '%S+') do table.insert(words, word) end
  local known, allowed = pcall(redis.acl_check_cmd, unpack(words))
  if known and not allowed then table.insert(refused, at - 1) end
end
return refused
"""


def check_server(redis: Client) -> None:
    """Raise if it is too old, is not a single server, or denies our user something that we need."""
    try:
        info = redis.info("server")
    except exceptions.NoPermissionError:
        raise _lacks("the command INFO") from None
    version = str(info.get("redis_version", OLDEST_REDIS))
    if int(version.partition(".")[0]) < OLDEST_REDIS:
        detail = f"rankfill needs Valkey, or Redis {OLDEST_REDIS} or later, and this is Redis {version}"
        raise ServiceError("store_too_old", detail, 503)
    mode = info.get("redis_mode") or info.get("server_mode")  # Valkey has renamed it.
    if mode in ("cluster", "sentinel"):
        raise not_standalone(mode)
    _check_rights(redis)


def _check_rights(redis: Client) -> None:
    def on_keys(command: str, prefix: str) -> str:
        return " ".join(f"{prefix}probe" if word == "K" else word for word in command.split())

    asked = [(command, prefix) for prefix in _PREFIXES for command in COMMANDS]
    try:
        refused = {asked[at] for at in redis.eval(_REFUSED, 0, *(on_keys(*each) for each in asked))}
    except exceptions.NoPermissionError:
        raise _lacks("the command EVAL") from None
    on_data = [command for command in COMMANDS if "K" in command.split()]
    closed = [prefix for prefix in _PREFIXES if all((command, prefix) in refused for command in on_data)]
    names = sorted({command.split()[0] for command, prefix in refused if prefix not in closed})
    missing = [f"the keys {prefix}*" for prefix in closed] + [f"the command {name}" for name in names]
    if missing:
        raise _lacks(", ".join(missing))


def _lacks(what: str) -> ServiceError:
    return ServiceError("store_refused", f"the Redis user may not use {what}; give it {LEAST_RIGHTS}", 503)
