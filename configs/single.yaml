# One node in front of one site.
#   tiercache serve -c single.yaml
listen: [":8080"]

store:
  disks:
    - {path: /var/cache/tiercache, size: 20GiB}

vhosts:
  - name: www.example.com
    aliases: [example.com]
    origin:
      addresses: [192.0.2.10:8080]
