FROM python:3.11-slim-bookworm AS build

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY pyproject.toml README.md constraints.txt ./
COPY app app
# constraints.txt pins the versions.
# hadolint ignore=DL3013
RUN python -m venv /opt/dehum \
    && /opt/dehum/bin/pip install --constraint constraints.txt ".[redis]"


FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin dehum \
    && install --directory --owner dehum /var/cache/dehum
COPY --from=build /opt/dehum /opt/dehum
ENV PATH=/opt/dehum/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/dehum \
    DEHUM_HOST=0.0.0.0 \
    DEHUM_PORT=8000
USER 10001

# Compiled in this stage, because numba checks its cache against the times of the source files.
RUN python -c "from dehum.server.app import warm_up; warm_up()"

EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['DEHUM_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["dehum"]
CMD ["serve"]
