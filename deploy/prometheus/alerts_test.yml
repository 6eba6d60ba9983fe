# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: only real trouble fires
    interval: 1m
    input_series:
      # One of two addresses is out on a; both are on b.
      - {series: 'tiercache_origin_up{job="tiercache", instance="a", vhost="v", address="x", standby="false"}', values: 0x20}
      - {series: 'tiercache_origin_up{job="tiercache", instance="a", vhost="v", address="y", standby="true"}', values: 1x20}
      - {series: 'tiercache_origin_up{job="tiercache", instance="b", vhost="v", address="x", standby="false"}', values: 0x20}
      - {series: 'tiercache_origin_up{job="tiercache", instance="b", vhost="v", address="y", standby="true"}', values: 0x20}
      # Unknown hosts are no vhost's errors.
      - {series: 'tiercache_requests_total{job="tiercache", instance="a", vhost="(none)", result="TCP_ERROR"}', values: 0+100x20}
      - {series: 'tiercache_requests_total{job="tiercache", instance="a", vhost="v", result="TCP_ERROR"}', values: 0+10x20}
      - {series: 'tiercache_requests_total{job="tiercache", instance="a", vhost="v", result="TCP_HIT"}', values: 0+90x20}
      # a's lag is from long ago.
      - {series: 'tiercache_purge_lag_seconds{job="tiercache", instance="a"}', values: 900x20}
      - {series: 'tiercache_purge_applied_total{job="tiercache", instance="a"}', values: 7x20}
      - {series: 'tiercache_purge_lag_seconds{job="tiercache", instance="b"}', values: 30x20}
      - {series: 'tiercache_purge_applied_total{job="tiercache", instance="b"}', values: 0+1x20}
      # a is the last node left; b has lost a peer.
      - {series: 'tiercache_purge_contact_age_seconds{job="tiercache", instance="a"}', values: 0+60x20}
      - {series: 'tiercache_members{job="tiercache", instance="a", role="parent", state="alive"}', values: 1x20}
      - {series: 'tiercache_purge_contact_age_seconds{job="tiercache", instance="b"}', values: 0+60x20}
      - {series: 'tiercache_members{job="tiercache", instance="b", role="parent", state="alive"}', values: 1x20}
      - {series: 'tiercache_members{job="tiercache", instance="b", role="child", state="failed"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="TiercacheErrors"}', value: 1}
          - {labels: '{alertname="TiercacheMemberFailed"}', value: 1}
          - {labels: '{alertname="TiercacheOriginAddressOut", instance="a"}', value: 1}
          - {labels: '{alertname="TiercacheOriginAddressOut", instance="b"}', value: 2}
          - {labels: '{alertname="TiercacheOriginDown", instance="b"}', value: 1}
          - {labels: '{alertname="TiercachePurgeLag", instance="b"}', value: 1}
          - {labels: '{alertname="TiercachePurgesNotHeard", instance="b"}', value: 1}
