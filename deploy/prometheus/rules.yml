# On the service itself. Alerts on machines belong in plant.toml. docs/operations.md says what to do about each.
groups:
  - name: wearline
    rules:
      - alert: WearlineDown
        expr: up{job="wearline"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} gives no metrics."

      - alert: WearlineNotReady
        expr: wearline_obstacle == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not ready: {{ $labels.reason }}."

      - alert: WearlineRestarting
        expr: changes(process_start_time_seconds{job="wearline"}[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has started {{ $value }} times in half an hour."

      # A backup and an upgrade each need room for a copy of the store.
      - alert: WearlineDiskLow
        expr: wearline_disk_free_bytes < wearline_store_bytes + 2^30
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize1024 }}B left on the disk of its store."

      - alert: WearlineTicksStopped
        expr: changes(wearline_ticks_total[15m]) == 0 and wearline_tick_interval_seconds <= 900
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} finishes no tick, so its forecasts and alerts stand still."

      - alert: WearlineTicksSkipped
        expr: rate(wearline_ticks_skipped_total[15m]) * wearline_tick_interval_seconds > 0.25
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} skips more than a quarter of its ticks."

      - alert: WearlineClassUnavailable
        expr: wearline_class_unavailable == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no forecasts for the class {{ $labels.class }}."

      - alert: WearlineNoMessages
        expr: increase(wearline_messages_total[30m]) == 0 and wearline_ready == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is ready, and gets no messages."

      # The lag keeps its last value while nothing arrives.
      - alert: WearlineBehind
        expr: wearline_lag_seconds > 300 and increase(wearline_messages_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Events reach {{ $labels.instance }} {{ $value | humanizeDuration }} late."

      - alert: WearlineMessagesMayBeLost
        expr: wearline_possible_loss == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} may lose or have lost messages. The cause: {{ $labels.cause }}."

      - alert: WearlineRejecting
        expr: rate(wearline_rejected_total[15m]) > 0.05 * rate(wearline_events_total[15m])
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has more than one rejection for twenty events."

      - alert: WearlineNoticesWaiting
        expr: wearline_notices_waiting > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot deliver {{ $value }} of its notices."
