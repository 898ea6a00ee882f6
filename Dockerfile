FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source \
    && useradd --create-home rarecast \
    && install --directory --owner rarecast /data

USER rarecast
WORKDIR /home/rarecast
ENV RARECAST_DATA=/data NUMBA_CACHE_DIR=/home/rarecast/kernels
# Compiles the commonest kernels now, so that a new worker's first task need not.
RUN rarecast run /source/examples/ruin.yaml --set stop.relative_error=0.1

EXPOSE 8000
CMD ["rarecast", "serve", "--host", "0.0.0.0"]
