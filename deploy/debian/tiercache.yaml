# Check changes with `tiercache check -c /etc/tiercache/tiercache.yaml`, and apply them
# with `systemctl reload tiercache`. Ports, disks and memory need a restart.
# More examples are in /usr/share/doc/tiercache/configs.

# Only this machine can connect until you change this, say to [":80"].
listen: ["127.0.0.1:8080"]
data_dir: /var/lib/tiercache

admin:
  listen: 127.0.0.1:10040

store:
  memory: 256MiB
  disks:
    - {path: /var/cache/tiercache/disk1, size: 1GiB}

log:
  access: /var/log/tiercache/access.log

# To form a cluster, give every node the same secret, and its role in /etc/default/tiercache.
#cluster:
#  secret_file: /etc/tiercache/secret
#  join: [parent-1.example.com, parent-2.example.com]

defaults:
  preset: web # for any site; there is also wordpress

vhosts:
  - name: www.example.com
    default: on
    origin:
      addresses: ["127.0.0.1:3000"]
