# One file for every node of a cluster. Make a secret once with `tiercache keygen`, then:
#   TIERCACHE_CLUSTER_SECRET=... tiercache serve -c cluster.yaml --role parent
#   TIERCACHE_CLUSTER_SECRET=... tiercache serve -c cluster.yaml --role child
listen: [":8080"]
data_dir: /var/lib/tiercache

cluster:
  # Any few nodes. Between all nodes, open 7946 (TCP and UDP) and 7947 (TCP).
  join: [parent-1.example.com, parent-2.example.com]

store:
  memory: 1GiB
  disks:
    - {path: /var/cache/tiercache, size: 200GiB}

defaults:
  preset: web

vhosts:
  - name: www.example.com
    origin:
      # Parents fetch from these. A child does only while no parent answers.
      addresses: [192.0.2.10:8080, 192.0.2.11:8080]
      health_checks:
        - {uri: /healthz, status: [200], cycle: 5s}
