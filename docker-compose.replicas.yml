# Two replicas of the service on PostgreSQL. Set RARECAST_TOKEN and POSTGRES_PASSWORD, and then:
# docker compose -f docker-compose.replicas.yml up --scale worker=4
name: rarecast-replicas

x-checks: &checks
  interval: 10s
  timeout: 5s
  start_period: 30s

x-api: &api
  build: .
  init: true
  restart: unless-stopped
  command: rarecast serve --host 0.0.0.0 --port 8000 --scheduler tcp://scheduler:8786
  depends_on:
    postgres: {condition: service_healthy}
    scheduler: {condition: service_started}
  environment:
    RARECAST_DATABASE_URL: postgresql://rarecast@postgres/rarecast
    # Apart from the URL, so that it needs no escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    RARECAST_TOKEN: ${RARECAST_TOKEN:?set it to a long random text}
    RARECAST_KEEP_DAYS: ${RARECAST_KEEP_DAYS:-}
    RARECAST_ROOT_PATH: ${RARECAST_ROOT_PATH:-}
    RARECAST_LOG_FORMAT: json
  stop_grace_period: 20s
  healthcheck:
    <<: *checks
    test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]

services:
  # Neither this port nor the scheduler's is ever published.
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: rarecast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, rarecast]

  scheduler:
    extends: {file: docker-compose.yml, service: scheduler}

  worker:
    extends: {file: docker-compose.yml, service: worker}

  api-1:
    <<: *api
    ports: ["127.0.0.1:8000:8000"]

  api-2:
    <<: *api
    ports: ["127.0.0.1:8001:8000"]

volumes:
  database:
