# docker compose up --build --scale worker=3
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
      DENSIFLOW_REDIS_URL: redis://redis:6379/0
      DENSIFLOW_ALLOWED_HOSTS: api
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
    environment:
      DENSIFLOW_REDIS_URL: redis://redis:6379/0
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import os, redis, socket;
          assert any(redis.from_url(os.environ["DENSIFLOW_REDIS_URL"])
          .zscan_iter("densiflow:workers", socket.gethostname() + "/*"))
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
