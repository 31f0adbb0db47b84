# One image for Ray's head, its workers and MLflow. Build it from the repository's root:
#   docker build --file deploy/Dockerfile --tag closure-study:0.1.0 .
FROM python:3.11.14-slim-bookworm

# g++ builds the kernel for each node's own CPU. wget serves the health checks.
# Debian removes superseded packages, so a pinned one would soon fail to install.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ wget \
    && rm -rf /var/lib/apt/lists/*

# The libraries come first, so that a change to the code does not install them again.
ARG UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1 UV_PYTHON=/usr/local/bin/python
COPY pyproject.toml constraints.txt /tmp/source/
RUN pip install --no-cache-dir --constraint /tmp/source/constraints.txt uv \
    && uv pip install --constraint /tmp/source/constraints.txt \
        --requirement /tmp/source/pyproject.toml "mlflow[auth]==3.18.2" psycopg2-binary==2.9.13

COPY . /tmp/source
RUN pip install --no-cache-dir --no-deps /tmp/source \
    && install /tmp/source/deploy/start-ray /tmp/source/deploy/start-mlflow /usr/local/bin/ \
    && rm -rf /tmp/source

RUN useradd --create-home --uid 1000 study && install -d -o study -g study /data
USER 1000:1000
WORKDIR /home/study

# With this file in its home, Ray does not ask the clouds' metadata addresses where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV MLFLOW_DISABLE_TELEMETRY=true \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/

CMD ["closure-study", "--help"]
