# Any Linux image with Node.js 20.20 or later, npm and a shell.
ARG BASE_IMAGE=node:26-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /opt/ditcache
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/set-up.js scripts/bundle.js scripts/
COPY src src
RUN npm run build

# No install script is needed: LevelDB's binaries come inside its package.
FROM ${BASE_IMAGE} AS dependencies
WORKDIR /opt/ditcache
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE_IMAGE}
WORKDIR /opt/ditcache
COPY --from=dependencies /opt/ditcache/node_modules node_modules
COPY --from=build /opt/ditcache/dist dist
COPY package.json LICENSE ./
COPY proto proto
# A new Docker volume takes its owner from the directory that it is mounted on.
RUN ln -s /opt/ditcache/dist/cli/main.js /usr/local/bin/ditcache \
 && install -d -o 10001 -g 10001 -m 0700 /var/lib/ditcache

# Probes and scrapers dial the pod's address. gRPC keeps its default, loopback.
ENV NODE_ENV=production DITCACHE_HTTP_LISTEN=0.0.0.0:9464
EXPOSE 9464
# A number, because Kubernetes cannot check runAsNonRoot against a name.
USER 10001:10001
# No shell and no npm in between, so that SIGTERM reaches the sidecar.
ENTRYPOINT ["ditcache"]
CMD ["serve"]
