FROM postgres:15-bookworm
RUN apt-get update \
 && apt-get install -y --no-install-recommends postgresql-15-postgis-3 postgresql-15-postgis-3-scripts \
      postgresql-15-cron postgresql-15-plpgsql-check postgresql-15-partman \
 && rm -rf /var/lib/apt/lists/*
