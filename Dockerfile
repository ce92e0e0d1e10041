ARG BASE_IMAGE=python:3.13-slim
FROM ${BASE_IMAGE}

# .dockerignore lets in the packages and nothing else: no market, no ticket, no result.
COPY . /source
RUN pip install --no-cache-dir /source
USER 65534:65534
