# docker compose up --scale worker=4
x-rarecast: &rarecast
  build: .
  init: true
  restart: unless-stopped

services:
  # Whoever reaches the scheduler can run code on the workers, so its port is never published.
  scheduler:
    <<: *rarecast
    command: dask scheduler --host scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *rarecast
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
    deploy:
      replicas: 2

  api:
    <<: *rarecast
    command: rarecast serve --host 0.0.0.0 --port 8000 --data /data --scheduler tcp://scheduler:8786
    depends_on: [scheduler]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz').raise_for_status()"]
      interval: 10s

volumes:
  data:
