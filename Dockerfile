FROM python:3.11-slim AS build
RUN python -m venv /opt/rankfill
ENV PATH=/opt/rankfill/bin:$PATH
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY rankfill rankfill
COPY service service
COPY solver solver
# Any value adds Ray.
ARG WITH_RAY=
RUN pip install --no-cache-dir --constraint constraints.txt ".${WITH_RAY:+[ray]}"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home rankfill \
    && install -d -o rankfill -g rankfill /data /var/cache/rankfill
COPY --from=build /opt/rankfill /opt/rankfill
COPY docker/healthcheck.py /opt/rankfill/healthcheck.py
ENV PATH=/opt/rankfill/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/rankfill \
    RANKFILL_DATA_DIR=/data \
    RANKFILL_HOST=0.0.0.0
USER 10001
WORKDIR /home/rankfill
# On a processor of another kind than the builder's, the kernels are compiled again when a process starts.
RUN python -c "from service.compiling import compile_kernels; compile_kernels()"
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["python", "/opt/rankfill/healthcheck.py", "api"]
ENTRYPOINT ["rankfill"]
CMD ["serve"]
