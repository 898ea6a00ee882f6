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
# Compiles the commonest kernels now, so that a new worker's first task need not.
RUN for job in /source/examples/*.yaml; do \
        rarecast run "$job" --set stop.relative_error=0.1 && \
        rarecast run "$job" --set stop.relative_error=0.1 --set method=auto || exit 1; \
    done

EXPOSE 8000
# This needs RARECAST_TOKEN.
CMD ["rarecast", "serve", "--host", "0.0.0.0"]
