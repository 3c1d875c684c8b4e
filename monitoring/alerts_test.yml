# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy proxy raises nothing, and a troubled one everything
    interval: 1m
    input_series:
      - {series: 'up{job="nuthatch", instance="well"}', values: 1x30}
      - {series: 'nuthatch_pool_servers_up{instance="well", pool="p"}', values: 1x30}
      - {series: 'nuthatch_server_up{instance="well", pool="p", server="a"}', values: 1x30}
      - {series: 'nuthatch_server_ejected{instance="well", pool="p", server="a"}', values: 0x30}
      - {series: 'nuthatch_requests_total{instance="well", pool="p", command="get"}', values: 0+1000x30}
      - {series: 'nuthatch_errors_total{instance="well", pool="p", reason="auth"}', values: 0+500x30}
      - {series: 'nuthatch_server_requests_total{instance="well", pool="p", server="a"}', values: 0+600000x30}
      - {series: 'nuthatch_memory_used_bytes{instance="well"}', values: 10x30}
      - {series: 'nuthatch_memory_limit_bytes{instance="well"}', values: 100x30}
      - {series: 'nuthatch_config_last_reload_successful{instance="well"}', values: 1x30}
      - {series: 'nuthatch_upgrade_failures_total{instance="well"}', values: 1x20 0x9}
      - {series: 'nuthatch_subscription_gaps_total{instance="well", pool="p", reason="connection"}', values: 0x5 1x24}
      - {series: 'process_start_time_seconds{instance="well"}', values: 0x30}

      - {series: 'up{job="nuthatch", instance="gone"}', values: 0x30}
      - {series: 'nuthatch_pool_servers_up{instance="ill", pool="q"}', values: 0x30}
      - {series: 'nuthatch_server_up{instance="ill", pool="p", server="down"}', values: 0x30}
      - {series: 'nuthatch_server_info{instance="ill", pool="p", server="down", address="x", role="master"}', values: 1x30}
      - {series: 'nuthatch_server_up{instance="ill", pool="p", server="replica"}', values: 0x30}
      - {series: 'nuthatch_server_info{instance="ill", pool="p", server="replica", address="y", role="replica"}', values: 1x30}
      - {series: 'nuthatch_server_up{instance="ill", pool="p", server="ejected"}', values: 0x30}
      - {series: 'nuthatch_server_ejected{instance="ill", pool="p", server="ejected"}', values: 1x30}
      - {series: 'nuthatch_server_up{instance="ill", pool="p", server="flapping"}', values: 1x20 0 1 0 1 0 1 1x4}
      - {series: 'nuthatch_requests_total{instance="ill", pool="p", command="get"}', values: 0+1000x30}
      - {series: 'nuthatch_errors_total{instance="ill", pool="p", reason="timeout"}', values: 0+20x30}
      - {series: 'nuthatch_server_request_duration_seconds_bucket{instance="ill", pool="p", server="slow", le="0.1024"}', values: 0+10x30}
      - {series: 'nuthatch_server_request_duration_seconds_bucket{instance="ill", pool="p", server="slow", le="+Inf"}', values: 0+20x30}
      - {series: 'nuthatch_server_requests_total{instance="ill", pool="p", server="busy"}', values: 0+600000x30}
      - {series: 'nuthatch_server_requests_total{instance="ill", pool="p", server="a"}', values: 0+60000x30}
      - {series: 'nuthatch_server_requests_total{instance="ill", pool="p", server="b"}', values: 0+60000x30}
      - {series: 'nuthatch_memory_used_bytes{instance="ill"}', values: 90x30}
      - {series: 'nuthatch_memory_limit_bytes{instance="ill"}', values: 100x30}
      - {series: 'nuthatch_client_connections{instance="ill", pool="p"}', values: 95x30}
      - {series: 'nuthatch_client_connections_limit{instance="ill", pool="p"}', values: 100x30}
      - {series: 'nuthatch_config_last_reload_successful{instance="ill"}', values: 0x30}
      - {series: 'nuthatch_upgrade_failures_total{instance="ill"}', values: 1x30}
      - {series: 'nuthatch_subscription_gaps_total{instance="ill", pool="p", reason="connection"}', values: 0x25 1x4}
      - {series: 'nuthatch_subscription_gaps_total{instance="upgraded", pool="p", reason="handover"}', values: 1x30}
      - {series: 'process_start_time_seconds{instance="upgraded"}', values: 0x25 1530x4}
    promql_expr_test:
      - expr: count by (alertname, instance, server) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {value: 1, labels: '{alertname="NuthatchUnreachable", instance="gone"}'}
          - {value: 1, labels: '{alertname="NuthatchPoolDown", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchServerDown", instance="ill", server="down"}'}
          - {value: 1, labels: '{alertname="NuthatchServerOutOfUse", instance="ill", server="ejected"}'}
          - {value: 1, labels: '{alertname="NuthatchServerOutOfUse", instance="ill", server="replica"}'}
          - {value: 1, labels: '{alertname="NuthatchServerFlapping", instance="ill", server="flapping"}'}
          - {value: 1, labels: '{alertname="NuthatchRequestsFailing", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchServerSlow", instance="ill", server="slow"}'}
          - {value: 1, labels: '{alertname="NuthatchServerBusy", instance="ill", server="busy"}'}
          - {value: 1, labels: '{alertname="NuthatchMemoryNearlyFull", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchClientsNearLimit", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchSubscribersMissedMessages", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchSubscribersMissedMessages", instance="upgraded"}'}
          - {value: 1, labels: '{alertname="NuthatchReloadFailed", instance="ill"}'}
          - {value: 1, labels: '{alertname="NuthatchUpgradeFailed", instance="ill"}'}
