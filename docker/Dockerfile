# Build from the repository's root: docker build -f docker/Dockerfile -t forecaster .
ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS build
ENV UV_PROJECT_ENVIRONMENT=/opt/venv UV_NO_CACHE=1 UV_PYTHON_DOWNLOADS=never
RUN python3 -m venv /opt/uv && /opt/uv/bin/pip install --no-cache-dir uv==0.13.15
WORKDIR /src
# The dependencies first, so that a change to the code does not install them again.
COPY pyproject.toml uv.lock ./
RUN /opt/uv/bin/uv sync --frozen --no-dev --all-extras --no-extra chronos --no-install-project
COPY . .
RUN /opt/uv/bin/uv sync --frozen --no-dev --all-extras --no-extra chronos --no-editable

FROM ${BASE}
# LightGBM needs libgomp. Debian drops superseded versions, so pinning one would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 50000 --user-group --home-dir /opt/airflow forecaster \
    && install --directory --owner forecaster --group forecaster /opt/airflow /opt/airflow/logs /opt/kernels /data
COPY --from=build /opt/venv /opt/venv
COPY dags /opt/dags
ENV PATH=/opt/venv/bin:$PATH \
    AIRFLOW_HOME=/opt/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/dags \
    AIRFLOW__CORE__LOAD_EXAMPLES=False \
    NUMBA_CACHE_DIR=/opt/kernels \
    OPENBLAS_NUM_THREADS=1 \
    OMP_NUM_THREADS=1
USER 50000:50000
# They are for this machine's kind of processor. On another, each container compiles them at first use.
RUN python -m forecaster.numerics.compiling
WORKDIR /data
CMD ["forecaster", "--help"]
