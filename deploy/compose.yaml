# Ray, MLflow, PostgreSQL and an S3 store on one machine. docs/cluster.md explains its use.
name: closure-study

x-service: &service
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-ours: &ours
  <<: *service
  image: closure-study:0.1.0
  pull_policy: never
  user: "1000:1000"

x-often: &often
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 90s

x-s3-client: &s3-client
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?run deploy/make-secrets}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?run deploy/make-secrets}
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"
  AWS_ENDPOINT_URL: http://s3:7070

services:
  head:
    <<: *ours
    # The head runs the drivers. Trials go to the workers.
    command: [start-ray, --head, --port=6379, --dashboard-host=0.0.0.0, --num-cpus=0]
    environment:
      <<: *s3-client
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?run deploy/make-secrets}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?run deploy/make-secrets}
    ports: ["127.0.0.1:8265:8265"]
    shm_size: 2gb
    healthcheck:
      <<: *often
      test: [CMD, wget, -qO-, "http://127.0.0.1:8265/api/gcs_healthz"]
    depends_on:
      s3: {condition: service_healthy}

  worker:
    <<: *ours
    command: [start-ray, "--address=head:6379", "--num-cpus=${WORKER_CPUS:-2}"]
    environment:
      <<: *s3-client
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?run deploy/make-secrets}
    shm_size: 2gb
    healthcheck:
      <<: *often
      test: [CMD, wget, -qO-, "http://127.0.0.1:52365/api/local_raylet_healthz"]
    depends_on:
      head: {condition: service_healthy}

  mlflow:
    <<: *ours
    command: [start-mlflow, --host=0.0.0.0, --port=5000]
    environment:
      <<: *s3-client
      MLFLOW_ARTIFACTS_DESTINATION: s3://closure-study/storage/mlflow-artifacts
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?run deploy/make-secrets}
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://mlflow@postgres:5432/mlflow
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_FLASK_SERVER_SECRET_KEY:?run deploy/make-secrets}
      MLFLOW_SERVER_ALLOWED_HOSTS: "mlflow:5000,localhost:*,127.0.0.1:*"
      PGPASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-secrets}
    ports: ["127.0.0.1:5000:5000"]
    healthcheck:
      <<: *often
      test: [CMD, wget, -qO-, "http://127.0.0.1:5000/health"]
    depends_on:
      postgres: {condition: service_healthy}
      s3: {condition: service_healthy}

  postgres:
    <<: *service
    image: postgres:15.14-bookworm
    user: "999:999"
    environment:
      POSTGRES_DB: mlflow
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-secrets}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      <<: *often
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=mlflow]

  s3:
    <<: *service
    image: versity/versitygw:v1.8.0
    user: "1000:1000"
    command: [--port, ":7070", --health, /health, posix, /data]
    environment:
      ROOT_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?run deploy/make-secrets}
      ROOT_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?run deploy/make-secrets}
    volumes: ["objects:/data"]
    ports: ["127.0.0.1:7070:7070"]
    healthcheck:
      <<: *often
      test: [CMD, wget, -qO-, "http://127.0.0.1:7070/health"]
    depends_on:
      bucket: {condition: service_completed_successfully}

  # To this store a bucket is a folder. A new volume takes its owner from our image's /data.
  bucket:
    <<: *ours
    restart: "no"
    command: [mkdir, -p, /data/closure-study]
    volumes: ["objects:/data"]

volumes:
  database:
  objects:
