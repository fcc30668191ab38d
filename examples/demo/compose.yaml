# The demo under Docker. docs/getting-started.md says how to run it. As in a pod, the containers share one network.
name: ditcache-demo

services:
  directory:
    build:
      dockerfile_inline: |
        FROM debian:12-slim
        RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends slapd ldap-utils
    command: [sh, /examples/demo/start-directory.sh, /data, "3389"]
    working_dir: /examples/demo
    volumes: ["..:/examples:ro"]
    tmpfs: [/data]
    # slapd sizes its tables by this limit, which Docker may set to a billion.
    ulimits: { nofile: 1024 }
    healthcheck:
      test: [CMD, ldapwhoami, -x, -H, "ldap://127.0.0.1:3389"]
      interval: 1s
      retries: 30
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9464:9464"]

  ditcache:
    build: ../..
    command: [serve, --config, /demo/ditcache.yaml]
    volumes: [".:/demo:ro"]
    network_mode: service:directory
    depends_on:
      directory: { condition: service_healthy }

  web:
    build: { context: ../.., target: build }
    command: [sh, -c, "npx tsc -p examples/web && exec node build/web/main.js"]
    init: true
    environment: { HOST: 0.0.0.0, DITCACHE_ADDRESS: "127.0.0.1:50051" }
    volumes: ["../web:/opt/ditcache/examples/web:ro"]
    network_mode: service:directory
    depends_on: [ditcache]
