# docker compose up --build --scale worker=3
x-settings: &settings
  DENSIFLOW_REDIS_URL: redis://redis:6379/0
  # Each of these is passed on if your shell or a .env file sets it.
  DENSIFLOW_STORE_URL:
  DENSIFLOW_STORE_TIMEOUT_SECONDS:
  DENSIFLOW_LIST_CHECK_SECONDS:
  DENSIFLOW_WORKERS:
  DENSIFLOW_LOG_LEVEL:
  DENSIFLOW_CORS_ORIGINS:
  DENSIFLOW_MODEL_CACHE_BYTES:
  DENSIFLOW_JOB_RETENTION_SECONDS:
  DENSIFLOW_DATASET_RETENTION_SECONDS:
  DENSIFLOW_MODEL_RETENTION_SECONDS:
  DENSIFLOW_WEBHOOK_URL:
  DENSIFLOW_WEBHOOK_SECRET:
  DENSIFLOW_MAX_JOB_SECONDS:
  DENSIFLOW_MAX_JOB_MEMORY_BYTES:
  DENSIFLOW_MAX_QUEUED_JOBS:
  DENSIFLOW_MAX_UPLOAD_BYTES:
  DENSIFLOW_MAX_ROWS:
  DENSIFLOW_MAX_COLUMNS:
  DENSIFLOW_MAX_JSON_DEPTH:
  DENSIFLOW_MAX_QUERY_BYTES:
  DENSIFLOW_MAX_QUERY_SECONDS:
  DENSIFLOW_MAX_POINTS:
  DENSIFLOW_MAX_SAMPLES:
  DENSIFLOW_MAX_GRID_CELLS:
  DENSIFLOW_MAX_STEPS:
  DENSIFLOW_MAX_MODEL_BYTES:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_REGION:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

x-densiflow: &densiflow
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *densiflow
    command: serve --host 0.0.0.0 --workers 0 --allow-unauthenticated
    environment:
      <<: *settings
      DENSIFLOW_ALLOWED_HOSTS: api,${DENSIFLOW_ALLOWED_HOSTS:-}
      # The port is published on loopback alone. Set keys before you publish it further.
      DENSIFLOW_API_KEYS: ${DENSIFLOW_API_KEYS:-}
      DENSIFLOW_QUERY_KEYS: ${DENSIFLOW_QUERY_KEYS:-}
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/health/ready")
      interval: 10s
      start_period: 120s

  worker:
    <<: *densiflow
    command: worker
    cpu_shares: 128  # against the API's 1024: queries come first
    environment: *settings
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          import os, redis, socket
          queue = redis.from_url(os.environ["DENSIFLOW_REDIS_URL"])
          heartbeats = queue.zscan_iter("densiflow:workers", socket.gethostname() + "/*")
          assert any(expiry > queue.time()[0] for _, expiry in heartbeats)
      interval: 15s
      start_period: 120s

  redis:
    image: valkey/valkey:9-alpine
    user: valkey
    # Nothing in it needs saving: it is rebuilt from the store.
    command: ["valkey-server", "--save", "", "--protected-mode", "no"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "valkey-cli", "ping"]
      interval: 5s

volumes:
  data:
