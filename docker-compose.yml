# docker compose up --build --scale worker=2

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

services:
  api:
    <<: *rankfill
    # No key is needed only because the port below is published on 127.0.0.1. Set one before changing that.
    command: ["api", "--host", "0.0.0.0", "--allow-no-key"]
    environment:
      RANKFILL_REDIS_URL: redis://redis:6379/0
      RANKFILL_API_KEY: ${RANKFILL_API_KEY:-}
      RANKFILL_READ_KEY: ${RANKFILL_READ_KEY:-}
      RANKFILL_ALLOWED_HOSTS: api
    ports:
      - "127.0.0.1:${RANKFILL_PORT:-8000}:8000"
    healthcheck:
      test: ["CMD", "python", "/opt/rankfill/healthcheck.py", "api"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  worker:
    <<: *rankfill
    command: ["worker"]
    environment:
      RANKFILL_REDIS_URL: redis://redis:6379/0
    healthcheck:
      test: ["CMD", "python", "/opt/rankfill/healthcheck.py", "worker"]
      interval: 60s
      timeout: 30s
      start_period: 60s

  redis:
    image: redis:7.4-alpine
    command: ["redis-server", "/etc/redis/redis.conf"]
    restart: unless-stopped
    stop_grace_period: 60s
    volumes:
      - ./docker/redis.conf:/etc/redis/redis.conf:ro
      - redis-data:/data
    healthcheck:
      # While it loads, Redis answers with an error, and redis-cli still exits with 0.
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 3s
      retries: 5
      start_period: 300s

volumes:
  redis-data:
