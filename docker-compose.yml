# docker compose up --build --scale worker=2
# RANKFILL_RAY_ADDRESS=ray-head:6380 docker compose --profile ray up --build --scale ray-node=2

x-rankfill: &rankfill
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  security_opt:
    - no-new-privileges:true
  cap_drop:
    - ALL
  depends_on:
    redis:
      condition: service_healthy

# The default password is no secret. Set RANKFILL_REDIS_PASSWORD, to letters and digits, in `.env`.
x-redis-url: &redis-url redis://:${RANKFILL_REDIS_PASSWORD:-rankfill}@redis:6379/0

# Ray does not start without a token. This default is no secret either: set RAY_AUTH_TOKEN too.
x-ray-token: &ray-token
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:-rankfill}

x-ray: &ray
  <<: *rankfill
  profiles: ["ray"]
  build:
    context: .
    args:
      WITH_RAY: "yes"
  entrypoint: ["ray", "start", "--block", "--disable-usage-stats"]
  environment: *ray-token
  shm_size: 2gb
  networks: ["ray"]
  healthcheck:
    test: ["CMD", "ray", "health-check", "--address", "ray-head:6380"]
    interval: 30s
    timeout: 20s
    start_period: 60s

services:
  api:
    <<: *rankfill
    # No key is needed only because the port below is published on 127.0.0.1. Set one before changing that.
    command: ["api", "--host", "0.0.0.0", "--allow-no-key"]
    environment:
      RANKFILL_REDIS_URL: *redis-url
      RANKFILL_API_KEY: ${RANKFILL_API_KEY:-}
      RANKFILL_READ_KEY: ${RANKFILL_READ_KEY:-}
      RANKFILL_ALLOWED_HOSTS: api
      RANKFILL_ROOT_PATH: ${RANKFILL_ROOT_PATH:-}
      RANKFILL_RAY_ADDRESS: ${RANKFILL_RAY_ADDRESS:-}
    ports:
      - "127.0.0.1:${RANKFILL_PORT:-8000}:8000"
    healthcheck:
      test: ["CMD", "python", "/opt/rankfill/healthcheck.py", "api"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  worker:
    <<: *rankfill
    build:
      context: .
      args:
        WITH_RAY: ${RANKFILL_RAY_ADDRESS:-}
    command: ["worker"]
    shm_size: 2gb
    networks: ["default", "ray"]
    environment:
      <<: *ray-token
      RANKFILL_RAY_ADDRESS: ${RANKFILL_RAY_ADDRESS:-}
      RANKFILL_REDIS_URL: *redis-url
    healthcheck:
      test: ["CMD", "python", "/opt/rankfill/healthcheck.py", "worker"]
      interval: 60s
      timeout: 30s
      start_period: 60s

  ray-head:
    <<: *ray
    command: ["--head", "--port", "6380", "--num-cpus", "0", "--include-dashboard", "false"]

  ray-node:
    <<: *ray
    command: ["--address", "ray-head:6380"]
    depends_on:
      ray-head:
        condition: service_healthy

  redis:
    networks: ["default", "ray"]
    image: redis:7.4-alpine
    entrypoint: ["sh", "/etc/redis/entrypoint.sh"]
    command: ["redis-server", "/etc/redis/redis.conf", "--requirepass", "${RANKFILL_REDIS_PASSWORD:-rankfill}"]
    environment:
      RANKFILL_MAX_STORE_BYTES: ${RANKFILL_MAX_STORE_BYTES:-}
      REDISCLI_AUTH: ${RANKFILL_REDIS_PASSWORD:-rankfill}
    restart: unless-stopped
    stop_grace_period: 60s
    volumes:
      - ./docker/redis.conf:/etc/redis/redis.conf:ro
      - ./docker/redis-entrypoint.sh:/etc/redis/entrypoint.sh:ro
      - redis-data:/data
    healthcheck:
      # While it loads, Redis answers with an error, and redis-cli still exits with 0.
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 3s
      retries: 5
      start_period: 300s

networks:
  # No route out: Ray runs any code that reaches its ports, and its head contacts cloud metadata addresses
  # and Ray's usage server even when told not to report.
  ray:
    internal: true

volumes:
  redis-data:
