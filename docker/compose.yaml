# In this folder:   ./make-secrets && docker compose up --build --wait
# With workers:     EXECUTOR=CeleryExecutor docker compose --profile celery up --build --wait
name: forecaster

x-probe: &probe
  interval: 30s
  timeout: 30s
  retries: 5
  start_period: 90s

x-variables: &variables
  AIRFLOW__CORE__EXECUTOR: ${EXECUTOR:-LocalExecutor}
  AIRFLOW__CORE__PARALLELISM: 8
  AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "False"
  AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
  AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?run ./make-secrets}
  AIRFLOW__API__BASE_URL: http://127.0.0.1:${PORT:-8080}
  AIRFLOW__API__SECRET_KEY: ${API_SECRET:?run ./make-secrets}
  AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?run ./make-secrets}
  AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?run ./make-secrets}@postgres/airflow
  AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg2://airflow:${POSTGRES_PASSWORD}@postgres/airflow
  AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run ./make-secrets}@redis/0
  # The nightly DAG writes made-up sales to this file, inside the warehouse, and adds a day each night.
  FORECASTER_SOURCE: ${SOURCE:-/data/demo-warehouse/made-up-sales.parquet}
  FORECASTER_WAREHOUSE: ${WAREHOUSE:-/data/demo-warehouse}
  FORECASTER_TIMEZONE: ${TIMEZONE:-}
  FORECASTER_SHARDS: ${SHARDS:-2}

x-airflow: &airflow
  image: forecaster
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *variables
  volumes:
    - data:/data
    - logs:/opt/airflow/logs
    - ${SALES_FOLDER:-no-sales}:/sales:ro
  depends_on:
    setup: { condition: service_completed_successfully }

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *probe
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, airflow]
      interval: 5s

  setup:
    <<: *airflow
    build: { context: .., dockerfile: docker/Dockerfile }
    pull_policy: build
    restart: "no"
    command: [sh, -c, airflow db migrate && airflow dags reserialize && airflow dags trigger forecaster_nightly]
    depends_on:
      postgres: { condition: service_healthy }

  api-server:
    <<: *airflow
    environment:
      <<: *variables
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run ./make-secrets}
    command:
      - sh
      - -c
      - >-
        printf '{"admin": "%s"}' "$$ADMIN_PASSWORD" > /opt/airflow/simple_auth_manager_passwords.json.generated
        && exec airflow api-server
    ports:
      - 127.0.0.1:${PORT:-8080}:8080
    healthcheck:
      <<: *probe
      test:  # as one string, since Podman splits a list's items at their spaces
        - CMD-SHELL
        - python -c "import httpx; httpx.get('http://127.0.0.1:8080/api/v2/monitor/health').raise_for_status()"
      interval: 10s

  scheduler:
    <<: *airflow
    command: [airflow, scheduler, --skip-serve-logs]
    depends_on:
      api-server: { condition: service_healthy }
    healthcheck:
      <<: *probe
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]
    healthcheck:
      <<: *probe
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  triggerer:
    <<: *airflow
    command: [airflow, triggerer, --skip-serve-logs]
    healthcheck:
      <<: *probe
      test: [CMD, airflow, jobs, check, --job-type, TriggererJob, --local]

  redis:
    image: redis:7.2
    profiles: [celery]
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      <<: *probe
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  worker:
    <<: *airflow
    profiles: [celery]
    command: [airflow, celery, worker, --skip-serve-logs, --concurrency, "1", --pid, /dev/shm/worker.pid]
    deploy: { replicas: 2 }
    depends_on:
      api-server: { condition: service_healthy }
      redis: { condition: service_healthy }
    healthcheck:
      <<: *probe
      test:
        - CMD-SHELL
        - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --destination celery@$$(hostname)

volumes:
  data:
  logs:
  postgres:
  no-sales:
