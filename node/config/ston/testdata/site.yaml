# Imported from STON. Whatever is not set here has tiercache's default.
# Not everything was carried over: import-ston lists the rest on standard error.

name: seoul-7

listen: [':80']

admin:
  listen: :10041
  allow: [127.0.0.1, 198.51.100.8-15]

store:
  disks:
    - path: /srv/ssd0
      size: 2GiB
  freshness: 3d
  fail_window: 2m

defaults:
  ttl:
    priority: [custom, cc_nocache, cc_maxage, rescode]
    res2xx:
      ttl: 15m
      max: 6h
    res4xx: 45s
    # STON never caches cookies.
    # It does store answers marked private; tiercache does not, unless cache_private is on.
    cookies: strip
  purge:
    root_hard_purge: off
    no_target_status: 404
  origin:
    receive_timeout: 20s
    sticky: on
  access:
    # PUT and DELETE are refused, as BypassPutRequest is not ON
    rules:
      - $METHOD[PUT], deny, 501
      - $METHOD[DELETE], deny, 501
    denial_status: 403

vhosts:
  - name: news.example
    aliases: ['*.static.news.example']
    default: on
    key:
      case_sensitive: off
      apply_query_string: off
      # from querystring.txt
      query_string_exceptions:
        - /find*
    ttl:
      # from ttl.txt
      custom:
        - /breaking/*, 20
        - /속보/*, 25
        - /archive/*, 2days
    origin:
      addresses: ['192.0.2.31:8000']
      standby: ['192.0.2.39:8000']
      host: news.example:8000
      health_checks:
        - uri: /ping?from=edge&full=1
          status: [200, 204]
          cycle: 1s
          exclusion: 1
    headers:
      # from headers.txt
      rules:
        - '/*, $RES[X-Served-By: #HOSTNAME], set'
    access:
      # PUT and DELETE are refused, as BypassPutRequest is not ON
      # then from acl.txt
      rules:
        - $METHOD[PUT], deny, 501
        - $METHOD[DELETE], deny, 501
        - /desk/*, deny
        - /old/*, redirect, /archive#URL
    bypass:
      # from bypass.txt
      rules:
        - /me/*
  - name: films.example
    ttl:
      res2xx:
        ttl: 30m
    origin:
      addresses: ['192.0.2.41:9000/vault']
      host: bucket.films.example
      part_size: 1MiB
      url_rewrite:
        - pattern: .*?/watch/(.*)
          replace: /reels/#1
    headers:
      # from headers.txt
      rules:
        - '/*, $ORGREQ[X-Viewer: #CLIENTIP], set'
    throttle:
      # from throttling.txt
      rules:
        - /watch/*
      bandwidth: 80mbps
      boost: 2s
  - name: relay.example
    origin:
      addresses: [192.0.2.51, 192.0.2.52]
      # Distribution: the addresses are a fixed list of parents, and each URL goes to one of them.
      # To find parents by gossip instead, run tiercache on them, give every node the same cluster.secret
      # and a cluster.join, set role: child here, and put the real origin in addresses.
      balance: hash
