# UNTESTED: this image has never been built. From the root of the clone:
#     docker build -f examples/watch/Dockerfile -t luigi-rae .
FROM python:3.11-slim

# rasterio's wheels expect the system's libexpat.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*

WORKDIR /app
COPY pyproject.toml README.md LICENSE luigi.cfg ./
COPY rae_core rae_core
COPY data_catalog data_catalog
COPY tasks tasks
RUN pip install --no-cache-dir '.[s3]' boto3 && useradd --create-home rae

USER rae
WORKDIR /home/rae
ENV LUIGI_CONFIG_PATH=/app/luigi.cfg NUMBA_CACHE_DIR=/home/rae/kernels
# Compile the kernels now, and not in every container.
RUN python -c "import rae_tasks; rae_tasks.warm_up()"
COPY examples/watch/watch.py .
CMD ["python", "watch.py", "--help"]
