# PostgreSQL with PostGIS and pg_cron, for trying walle out. `docker compose port db 5432` gives its address.
services:
  db:
    build: docker
    command: postgres -c shared_preload_libraries=pg_cron -c cron.use_background_workers=on -c max_worker_processes=20
    environment:
      POSTGRES_PASSWORD: walle
    ports:
      - '127.0.0.1::5432'
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U postgres
      interval: 1s
      retries: 60
