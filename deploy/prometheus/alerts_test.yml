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
  - name: certificates
    interval: 1m
    input_series:
      # Days left of days in all: 10 of 90, 20 of 90, and 3 of 6.
      - {series: 'tiercache_certificate_expiry_timestamp_seconds{job="tiercache", name="late", source="acme"}', values: 864000x90}
      - {series: 'tiercache_certificate_lifetime_seconds{job="tiercache", name="late", source="acme"}', values: 7776000x90}
      - {series: 'tiercache_certificate_expiry_timestamp_seconds{job="tiercache", name="due", source="acme"}', values: 1728000x90}
      - {series: 'tiercache_certificate_lifetime_seconds{job="tiercache", name="due", source="acme"}', values: 7776000x90}
      - {series: 'tiercache_certificate_expiry_timestamp_seconds{job="tiercache", name="short", source="acme"}', values: 259200x90}
      - {series: 'tiercache_certificate_lifetime_seconds{job="tiercache", name="short", source="acme"}', values: 518400x90}
      - {series: 'tiercache_certificate_order_failures{job="tiercache", name="due"}', values: 4x90}
      - {series: 'tiercache_certificate_order_failures{job="tiercache", name="short"}', values: 0x90}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="TiercacheCertificateExpiring", name="late"}', value: 1}
          - {labels: '{alertname="TiercacheCertificateOrderFailing", name="due"}', value: 1}
