# One server: all six services in one container, with a folder store and SQLite. See docs/deployment.md.
name: phosdia

services:
  phosdia:
    image: phosdia:0.1.0
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    # Another compose file adds to the entry point by setting `command`.
    entrypoint:
      - phosdia
      - serve
      - all
      - --store=/var/lib/phosdia/store
      - --listen=0.0.0.0:50051
      - --health=127.0.0.1:50052
      - --metrics=0.0.0.0:9090
      - --web=0.0.0.0:8080
      - --access=/etc/phosdia/access.yaml
      - --json-logs
    environment:
      PHOSDIA_SERVICE_TOKEN: ${PHOSDIA_SERVICE_TOKEN:?any secret of 16 or more characters}
    ports:
      # Add TLS before publishing on another address.
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8080:8080
      - 127.0.0.1:9090:9090
    volumes:
      - store:/var/lib/phosdia
      - /tmp
      # The folder, since a mounted file goes stale when an editor replaces it.
      - ./config:/etc/phosdia:ro
      - ${PHOSDIA_DATA:?the folder that holds the runs}:${PHOSDIA_DATA}:ro
    healthcheck:
      test:
        - CMD
        - /opt/phosdia/venv/bin/python
        - -c
        - |
          import grpc
          from grpc_health.v1 import health_pb2 as messages, health_pb2_grpc as stubs
          answer = stubs.HealthStub(grpc.insecure_channel("127.0.0.1:50052")).Check(messages.HealthCheckRequest(), 5)
          raise SystemExit(answer.status != answer.SERVING)
      start_period: 1m
    init: true
    restart: unless-stopped
    stop_grace_period: 35s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  store:
