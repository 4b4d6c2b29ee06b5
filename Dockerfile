FROM python:3.11-slim
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 HOME=/tmp
WORKDIR /src
COPY . .
RUN python -m pip install --no-cache-dir .
# A new volume takes its mode from the folder that it is first mounted on. Any user id must be able to write.
RUN mkdir -p /out && cd /out && mkdir -m 777 broker recorder status $(seq -f agent%g 5)
WORKDIR /tmp
USER 1000:1000
CMD ["consensim", "--help"]
