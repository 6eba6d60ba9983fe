# A tour of the features: a shop, its videos and its API. docs/configuration.md lists every key.
listen: [":80"]
data_dir: /var/lib/tiercache
trusted_proxies: [10.0.0.0/8] # the load balancers

# For HTTPS and HTTP/2, put the two files beside this one.
# tls:
#   listen: [":443"]
#   certificates:
#     - {cert: example.com.pem, key: example.com.key}

admin:
  listen: ":10040"
  allow: [127.0.0.0/8, 10.1.0.0/24] # set TIERCACHE_ADMIN_TOKEN as well

store:
  memory: 4GiB
  emergency_mode: on
  freshness: 7d # as far back as the purge list below goes
  disks:
    - {path: /cache1, size: 400GiB}
    - {path: /cache2, size: 800GiB}

sync:
  url: https://cms.example.com/purge.xml

log:
  access: /var/log/tiercache/access.log
  origin: /var/log/tiercache/origin.log

defaults:
  preset: web # what is set below wins over it
  key:
    ignore_params: ["utm_*", gclid, fbclid, ref] # replaces the preset's list
  purge:
    purge2expire: root # purging a whole site revalidates it instead
    root_hard_purge: off
  origin:
    health_checks:
      - {uri: /healthz, status: [200], cycle: 5s}

vhosts:
  - name: www.example.com
    aliases: [example.com, "*.img.example.com"]
    default: on
    origin:
      addresses: [192.0.2.10:8080, 192.0.2.11:8080]
      standby: [192.0.2.20:8080]
    ttl:
      refresh_expired: off
      custom: |
        /assets/*, 30d
        /stock.json, 5s
    access:
      denial_status: 403
      rules_file: full-access.txt
    bypass:
      rules: |
        /cart/*, bypass
        $COOKIE[*session], bypass
    headers:
      rules: |
        /*, $ORGREQ[X-Real-IP: #CLIENTIP], set
        /*, $RES[Server], unset
        /assets/*, $RES[Cache-Control: public, max-age=2592000], set, 2xx

  - name: video.example.com
    origin:
      addresses: [https://storage.example.com/media]
      host: "" # a bucket wants its own name, not the client's Host
      health_checks: []
      part_size: 4MiB
      url_rewrite:
        - {pattern: "/watch/(.*)", replace: "/encoded/#1"}
    throttle:
      bandwidth: 8mbps
      boost: 10s
      rules: |
        $IP[10.0.0.0/8], no
        /watch/4k/*, 30
        /watch/*

  - name: api.example.com
    origin:
      addresses: [api.internal.example.com:9000]
    ttl:
      policy: rfc9111
    bypass:
      rules: |
        $METHOD[POST] & /search, cache
    compress:
      enabled: on
      types: [application/json, "*+json"]
      encodings: [zstd, gzip]
    post_cache:
      enabled: on
