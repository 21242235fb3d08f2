# UNTESTED: this file has never been run. luigid, a watcher, two more workers and a store, on one private network:
#     COLLECTION=https://.../items STORE_PASSWORD=... docker compose -f examples/watch/compose.yaml up --build
# To use S3 itself, drop `store`, `bucket` and AWS_ENDPOINT_URL, and give your own keys.

x-rae: &rae
  build: {context: ../.., dockerfile: examples/watch/Dockerfile}
  restart: unless-stopped
  environment:
    AWS_ENDPOINT_URL: http://store:9000
    AWS_ACCESS_KEY_ID: rae
    AWS_SECRET_ACCESS_KEY: ${STORE_PASSWORD:?choose a password of 8 characters or more}
    AWS_DEFAULT_REGION: us-east-1
    RAE_THREADS: "1"

services:
  store:
    image: ${STORE_IMAGE:-minio/minio}
    command: server /data
    environment:
      MINIO_ROOT_USER: rae
      MINIO_ROOT_PASSWORD: ${STORE_PASSWORD}
    ports: ["127.0.0.1:9000:9000"]
    volumes: ["objects:/data"]

  bucket:
    <<: *rae
    restart: on-failure  # until the store answers
    depends_on: [store]
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('sites', exist_ok=True)"]

  luigid:
    build: {context: ../.., dockerfile: examples/watch/Dockerfile}
    restart: unless-stopped
    command: [luigid, --state-path, /home/rae/state]
    ports: ["127.0.0.1:8082:8082"]  # it has no authentication

  watcher:
    <<: *rae
    depends_on:
      luigid: {condition: service_started}
      bucket: {condition: service_completed_successfully}
    command:
      - python
      - watch.py
      - ${COLLECTION:?give the URL of a STAC collection}
      - s3://sites/${SITE:-site}
      - --every=600
      - --scheduler-url=http://luigid:8082

  worker:
    <<: *rae
    depends_on: [luigid]
    deploy: {replicas: 2}
    command: [python, watch.py, --assist, "--scheduler-url=http://luigid:8082"]

volumes:
  objects:
