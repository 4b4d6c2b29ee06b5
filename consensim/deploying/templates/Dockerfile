ARG PYTHON_IMAGE=docker.io/library/python:3.11-slim

# The requirements go first and alone, so that an edit to the code does not install them again.
FROM ${PYTHON_IMAGE} AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; p = tomllib.load(open('/pyproject.toml', 'rb')); \
print(*p['build-system']['requires'], *p['project']['dependencies'], sep='\n')" > /requirements.txt

FROM ${PYTHON_IMAGE}
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp
COPY --from=requirements /requirements.txt /
RUN python -m pip install --quiet --no-cache-dir -r /requirements.txt
COPY . /src
RUN python -m pip install --quiet --no-cache-dir --no-deps --no-build-isolation /src
WORKDIR /tmp
USER 1000:1000
CMD ["consensim", "--help"]
