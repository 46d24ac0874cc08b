# From the project's root: docker build -f docker/Dockerfile -t quickflex .
FROM python:3.13-slim

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY quickflex_core /source/quickflex_core
COPY agents /source/agents
COPY scenarios /source/scenarios
RUN pip install --no-cache-dir -c /source/constraints.txt "/source[metrics]" \
    && rm -r /source \
    && useradd --create-home --uid 1000 quickflex \
    && install -d -o quickflex /keys /results
COPY docker/example /example

USER quickflex
WORKDIR /results
# The installed package is read-only to this user.
ENV NUMBA_CACHE_DIR=/home/quickflex/numba
ENTRYPOINT ["quickflex"]
CMD ["--help"]
