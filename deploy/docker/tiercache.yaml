# Every node of compose.yaml reads this. Names, roles, the secret and the token come from the environment.
listen: [":8080"]

admin:
  listen: ":10040"
  # Calls to a published port arrive from the container network's gateway.
  allow: [127.0.0.0/8, 10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]

cluster:
  join: [parent-1, parent-2]

store:
  memory: 128MiB

log:
  access: stdout

defaults:
  preset: web

vhosts:
  - name: www.example.com
    default: on
    origin:
      addresses: ["origin:80"]
