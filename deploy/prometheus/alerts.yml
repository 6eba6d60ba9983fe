# Alert rules for nodes that are scraped under the job name "tiercache".
groups:
  - name: tiercache
    rules:
      - alert: TiercacheNodeDown
        expr: up{job="tiercache"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped: it is down, or refuses the address or the token"

      - alert: TiercacheNodeNotReady
        expr: tiercache_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /readyz says why"

      - alert: TiercacheMemberFailed
        expr: max by (job, role) (tiercache_members{state="failed"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A {{ $labels.role }} has failed; `tiercache status` names it"

      - alert: TiercacheNoParent
        expr: tiercache_members{role="parent", state="alive"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} sees no live parent"

      - alert: TiercacheParentPassedOver
        expr: max by (job, reason) (tiercache_parents_passed_over) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A parent is passed over as {{ $labels.reason }}; `tiercache status` names it"

      - alert: TiercacheSettingsDiffer
        expr: tiercache_settings_differ == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The vhost or key settings of {{ $labels.instance }} differ from those of most nodes"

      - alert: TiercacheErrors
        expr: |
          sum by (job, vhost) (rate(tiercache_requests_total{result="TCP_ERROR", vhost!="(none)"}[5m]))
            / sum by (job, vhost) (rate(tiercache_requests_total[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 2% of the requests for {{ $labels.vhost }} get the cache's error page"

      - alert: TiercacheOriginAddressOut
        expr: tiercache_origin_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken {{ $labels.address }} of {{ $labels.vhost }} out"

      - alert: TiercacheOriginDown
        expr: max without (address, standby) (tiercache_origin_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no origin left for {{ $labels.vhost }}, and serves only what it holds"

      - alert: TiercacheDiskFailed
        expr: tiercache_disk_state{state="Invalid"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.path }} on {{ $labels.instance }} was taken out after too many errors"

      - alert: TiercacheDiskHasNoRoom
        expr: max_over_time(tiercache_disk_no_room[5m]) == 1
        labels: {severity: critical}
        annotations:
          summary: "Other files have filled the file system of {{ $labels.path }} on {{ $labels.instance }}"

      - alert: TiercacheJournalFailing
        expr: tiercache_purge_journal_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its purge journal, so every purge is PARTIAL"

      - alert: TiercacheReloadRefused
        expr: tiercache_reload_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on older settings than its files have, and may not start again"

      - alert: TiercacheEmergency
        expr: max_over_time(tiercache_emergency[5m]) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} ran out of buffers and refused misses; raise store.memory"

      # The lag is the latest invalidation's, and stays until the next one.
      - alert: TiercachePurgeLag
        expr: tiercache_purge_lag_seconds > 10 and increase(tiercache_purge_applied_total[5m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Invalidations reach {{ $labels.instance }} late, or its clock is wrong"

      - alert: TiercachePurgesNotHeard
        expr: tiercache_purge_contact_age_seconds > 60 and on (job, instance) sum without (role, state) (tiercache_members) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is out of touch with the other nodes, and may serve what they have purged"

      - alert: TiercacheNotCaughtUp
        expr: tiercache_purge_caught_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot catch up with purges, and revalidates what it held before its start; tiercache status says whom it waits for"

      # An automatic certificate is renewed with a third of its life left, however short that is.
      - alert: TiercacheCertificateExpiring
        expr: |
          min by (job, name, source) (
            tiercache_certificate_expiry_timestamp_seconds - time() < clamp_max(tiercache_certificate_lifetime_seconds / 4, 14 * 86400)
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.source }} certificate for {{ $labels.name }} expires soon, or has expired"

      - alert: TiercacheCertificateOrderFailing
        expr: max by (job, name) (tiercache_certificate_order_failures) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "No new certificate can be had for {{ $labels.name }}; `tiercache status` says why"

      - alert: TiercacheLogLinesDropped
        expr: increase(tiercache_log_dropped_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines: a log's disk is slow or full, or its reader has stopped"
