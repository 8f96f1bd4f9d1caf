FROM python:3.12-slim

COPY requirements.txt /source/
RUN pip install --no-cache-dir --no-deps --require-hashes -r /source/requirements.txt
COPY . /source
RUN pip install --no-cache-dir --no-deps /source \
    && useradd --uid 10001 --create-home densiflow \
    && install -d -o densiflow /data

USER densiflow
# Kernels are compiled for the machine that runs them, on the first start, and kept in the volume.
ENV DENSIFLOW_DATA_DIR=/data NUMBA_CACHE_DIR=/data/kernels
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["sh", "/source/docker-entrypoint.sh"]
