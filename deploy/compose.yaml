# Two children and two parents before a sample origin, published on loopback only.
#   export TIERCACHE_CLUSTER_SECRET=$(tiercache keygen) TIERCACHE_ADMIN_TOKEN=$(tiercache keygen)
#   docker compose -f deploy/compose.yaml up --build
#   curl -i http://127.0.0.1:8081/
#   tiercache status
name: tiercache

x-secrets: &secrets
  TIERCACHE_CLUSTER_SECRET: ${TIERCACHE_CLUSTER_SECRET:?make one with tiercache keygen}
  TIERCACHE_ADMIN_TOKEN: ${TIERCACHE_ADMIN_TOKEN:?make one with tiercache keygen}

x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  configs: [{source: tiercache, target: /etc/tiercache/tiercache.yaml}]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s

services:
  origin:
    image: nginx:stable
  parent-1:
    <<: *node
    environment: {<<: *secrets, TIERCACHE_NAME: parent-1, TIERCACHE_ROLE: parent}
    volumes: ["parent-1:/var/lib/tiercache"]
  parent-2:
    <<: *node
    environment: {<<: *secrets, TIERCACHE_NAME: parent-2, TIERCACHE_ROLE: parent}
    volumes: ["parent-2:/var/lib/tiercache"]
  child-1:
    <<: *node
    environment: {<<: *secrets, TIERCACHE_NAME: child-1, TIERCACHE_ROLE: child}
    volumes: ["child-1:/var/lib/tiercache"]
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:10040:10040"]
  child-2:
    <<: *node
    environment: {<<: *secrets, TIERCACHE_NAME: child-2, TIERCACHE_ROLE: child}
    volumes: ["child-2:/var/lib/tiercache"]
    ports: ["127.0.0.1:8082:8080"]

configs:
  tiercache: {file: ./docker/tiercache.yaml}

volumes: {parent-1: {}, parent-2: {}, child-1: {}, child-2: {}}
