ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

LABEL org.opencontainers.image.title="bids_physync" \
      org.opencontainers.image.description="A BIDS app for brain-body synchrony" \
      org.opencontainers.image.licenses="BSD-3-Clause"

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home physync \
    && python3 -m venv /opt/physync

# Singularity passes the host's variables in, except those that the image sets.
ENV PATH=/opt/physync/bin:/usr/local/bin:/usr/bin:/bin \
    PYTHONPATH="" PYTHONHOME="" PYTHONNOUSERSITE=1 LANG=C.UTF-8 MPLBACKEND=agg

ARG EXTRAS=cluster,video
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY bids_physync /src/bids_physync
# With -I, the commands ignore PYTHONPATH and ~/.local even where these are forced in.
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[${EXTRAS}]" \
    && rm -rf /src \
    && sed -i '1s|$| -I|' /opt/physync/bin/bids-physync* \
    && python -I -m bids_physync.pipeline.warm \
    && chmod -R a+rX /opt/physync/share

USER 1000
WORKDIR /tmp
ENTRYPOINT ["bids-physync"]
