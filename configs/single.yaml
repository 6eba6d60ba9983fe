# One node in front of one site.
#   tiercache serve -c single.yaml
listen: [":8080"]
data_dir: ./tiercache-data

store:
  disks:
    - {path: ./tiercache-data/cache, size: 20GiB}

defaults:
  preset: web # for any site; there is also wordpress

vhosts:
  - name: www.example.com
    aliases: [example.com]
    origin:
      addresses: [192.0.2.10:8080]
