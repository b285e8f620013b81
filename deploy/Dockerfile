# From the top of the clone: docker build --file deploy/Dockerfile --tag wearline .
FROM python:3.11-slim-bookworm AS build
# Optional parts, such as fleet.
ARG EXTRAS=
WORKDIR /src
COPY . /src
# As constraints, the lock fixes each version and yet brings no development tool.
RUN python -m venv /opt/wearline \
    && /opt/wearline/bin/pip install --no-cache-dir --constraint requirements.lock ".${EXTRAS:+[$EXTRAS]}"
# The loops are compiled here, for any processor of this architecture, so that no container waits for that.
RUN export PATH=/opt/wearline/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/wearline/numba \
    && python -P -c "from wearline.models.life.warming import compile_all; compile_all()" \
    && chmod -R a+rX /opt/wearline/numba \
    && install -m 755 deploy/entrypoint.sh /opt/wearline/bin/entrypoint

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 wearline \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/wearline --no-create-home --shell /usr/sbin/nologin wearline \
    && install -d -o wearline -g wearline -m 700 /var/lib/wearline
COPY --from=build /opt/wearline /opt/wearline
ENV PATH=/opt/wearline/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/tmp/numba
WORKDIR /etc/wearline
# A number, so that an orchestrator can tell that it is not root.
USER 10001:10001
VOLUME ["/var/lib/wearline", "/tmp"]
EXPOSE 8470
# Not /readyz: a restart mends neither an absent broker nor a full disk.
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8470); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["entrypoint"]
CMD ["run", "plant.toml"]
