# Prometheus alert rules for nuthatch. The first expects the scrape job to be named "nuthatch".
groups:
  - name: nuthatch
    rules:
      - alert: NuthatchUnreachable
        expr: up{job="nuthatch"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "nuthatch on {{ $labels.instance }} cannot be scraped"
          description: "The process is gone, a worker is stuck, or the token is wrong."

      - alert: NuthatchPoolDown
        expr: nuthatch_pool_servers_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Pool {{ $labels.pool }} has no working server"
          description: "Every request through {{ $labels.instance }} that needs one fails."

      - alert: NuthatchServerDown
        expr: |
          nuthatch_server_up == 0
            unless nuthatch_server_ejected == 1
            unless ignoring (address, role) nuthatch_server_info{role="replica"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Server {{ $labels.server }} of pool {{ $labels.pool }} is down"
          description: "Requests for its keys fail on {{ $labels.instance }}."

      - alert: NuthatchServerOutOfUse
        expr: |
          nuthatch_server_ejected == 1
            or (nuthatch_server_up == 0 and ignoring (address, role) nuthatch_server_info{role="replica"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Server {{ $labels.server }} of pool {{ $labels.pool }} is out of use"
          description: "It is ejected, or a replica that is down. Other servers carry its load."

      - alert: NuthatchServerFlapping
        expr: changes(nuthatch_server_up[15m]) >= 6
        labels: {severity: warning}
        annotations:
          summary: "Server {{ $labels.server }} of pool {{ $labels.pool }} keeps failing and returning"
          description: "Its state changed {{ $value }} times in 15 minutes."

      # Errors that clients cause, such as a wrong password or type, page nobody.
      - alert: NuthatchRequestsFailing
        expr: |
          sum without (reason) (rate(nuthatch_errors_total{reason=~"timeout|connection|unavailable|invalid_reply|limit"}[5m]))
            / sum without (command) (rate(nuthatch_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to pool {{ $labels.pool }} fail"
          description: "The dashboard on {{ $labels.instance }} names the server."

      - alert: NuthatchServerSlow
        expr: histogram_quantile(0.99, rate(nuthatch_server_request_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Server {{ $labels.server }} of pool {{ $labels.pool }} is slow"
          description: "Its p99 latency is {{ $value | humanizeDuration }}. Look for big keys and slow requests on {{ $labels.instance }}."

      - alert: NuthatchServerBusy
        expr: |
          (rate(nuthatch_server_requests_total[5m]) > 1000)
            / ignoring (server) group_left avg without (server) (rate(nuthatch_server_requests_total[5m]) > 0) > 2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Server {{ $labels.server }} of pool {{ $labels.pool }} gets {{ $value | humanize }} times the average load"
          description: "Unless its weight explains it, look for a hot key on {{ $labels.instance }}."

      - alert: NuthatchMemoryNearlyFull
        expr: nuthatch_memory_used_bytes / nuthatch_memory_limit_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Buffers on {{ $labels.instance }} hold {{ $value | humanizePercentage }} of --max-memory"
          description: "At the limit, the largest clients are closed."

      - alert: NuthatchClientsNearLimit
        expr: nuthatch_client_connections / nuthatch_client_connections_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Pool {{ $labels.pool }} is at {{ $value | humanizePercentage }} of max_clients"
          description: "At the limit, {{ $labels.instance }} refuses new clients."

      # The second half is for a gap in an upgrade, which the new process may have counted before its first scrape.
      - alert: NuthatchSubscribersMissedMessages
        expr: |
          increase(nuthatch_subscription_gaps_total[10m]) > 0
            or (nuthatch_subscription_gaps_total > 0 and on (job, instance) time() - process_start_time_seconds < 600)
        labels: {severity: warning}
        annotations:
          summary: "Subscribers of pool {{ $labels.pool }} may have missed messages ({{ $labels.reason }})"
          description: "They were not told. The log on {{ $labels.instance }} has the time, the server and the cause."

      - alert: NuthatchReloadFailed
        expr: nuthatch_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "nuthatch on {{ $labels.instance }} rejected its configuration"
          description: "It still runs the earlier one, and may not start again. The log says why."

      # An upgrade that succeeds ends this, since the new process counts from 0.
      - alert: NuthatchUpgradeFailed
        expr: nuthatch_upgrade_failures_total > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "nuthatch on {{ $labels.instance }} could not be upgraded"
          description: "It still runs the earlier program, and the one on disk may not start. The log says why."
