FROM python:3.11-slim

COPY . /source
# The digest of the mathematics is kept beside the package, where only root can write.
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[postgres]" \
    && python -c "from rarecast_workers.execution.mathematics import mathematics; mathematics()" \
    && useradd --create-home rarecast \
    && install --directory --owner rarecast /data

USER rarecast
WORKDIR /home/rarecast
ENV RARECAST_DATA=/data NUMBA_CACHE_DIR=/home/rarecast/kernels
# The cache serves only the kind of processor that builds the image. For others, see "Warming" in
# docs/operations.md.
RUN rarecast warm

EXPOSE 8000
# This needs RARECAST_TOKEN.
CMD ["rarecast", "serve", "--host", "0.0.0.0"]
