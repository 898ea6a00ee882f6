# docker compose up --scale worker=4
x-rarecast: &rarecast
  build: .
  init: true
  restart: unless-stopped

x-checks: &checks
  interval: 10s
  timeout: 5s
  start_period: 30s

services:
  # Whoever reaches the scheduler can run code on the workers, so its port is never published.
  scheduler:
    <<: *rarecast
    command: dask scheduler --host scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8787/health', trust_env=False).raise_for_status()"]

  worker:
    <<: *rarecast
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:8788
    depends_on: [scheduler]
    deploy:
      replicas: 2
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8788/health', trust_env=False).raise_for_status()"]

  # Published on the host's loopback only. To publish it wider, set RARECAST_TOKEN.
  api:
    <<: *rarecast
    command: rarecast serve --host 0.0.0.0 --port 8000 --data /data --scheduler tcp://scheduler:8786 --allow-no-token
    depends_on: [scheduler]
    environment:
      RARECAST_TOKEN: ${RARECAST_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    stop_grace_period: 20s
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]

volumes:
  data:
