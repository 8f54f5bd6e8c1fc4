# For "promtool test rules". Whatever is named "bad" must raise its alert, and "good" must not.
rule_files: [../../../packaging/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tenantry", instance="bad"}', values: 0x800}
      - {series: 'up{job="tenantry", instance="good"}', values: 1x800}
      - {series: 'up{job="another", instance="good"}', values: 0x800}
      - {series: 'tenantry_healthy{instance="bad"}', values: 0x800}
      - {series: 'tenantry_healthy{instance="good"}', values: 1x800}
      - {series: 'tenantry_placement_rf{instance="one"}', values: 0.9x800}
      - {series: 'tenantry_placement_pool_size_bytes{instance="one", pool="bad"}', values: 100x800}
      - {series: 'tenantry_placement_pool_used_bytes{instance="one", pool="bad"}', values: 91x800}
      - {series: 'tenantry_placement_pool_size_bytes{instance="one", pool="good"}', values: 100x800}
      - {series: 'tenantry_placement_pool_used_bytes{instance="one", pool="good"}', values: 89x800}
      - {series: 'tenantry_placement_unfinished_moves{instance="bad"}', values: 1x800}
      - {series: 'tenantry_placement_unfinished_moves{instance="good"}', values: 1x400 0 1x400}
      - {series: 'tenantry_qos_image_ignores_limit{image="bad"}', values: 1x800}
      - {series: 'tenantry_qos_image_ignores_limit{image="good"}', values: 0x800}
      - {series: 'tenantry_swift_cluster_up{cluster="bad-down"}', values: 0x800}
      - {series: 'tenantry_swift_cluster_suspect{cluster="bad-down"}', values: 1x800}
      - {series: 'tenantry_swift_cluster_up{cluster="bad-behind"}', values: 1x800}
      - {series: 'tenantry_swift_cluster_suspect{cluster="bad-behind"}', values: 1x800}
      - {series: 'tenantry_swift_cluster_up{cluster="good"}', values: 1x800}
      - {series: 'tenantry_swift_cluster_suspect{cluster="good"}', values: 0x800}
      - {series: 'tenantry_swift_requests_total{instance="bad", status="2xx"}', values: 0+980x800}
      - {series: 'tenantry_swift_requests_total{instance="bad", status="5xx"}', values: 0+20x800}
      - {series: 'tenantry_swift_requests_total{instance="good", status="4xx"}', values: 0+995x800}
      - {series: 'tenantry_swift_requests_total{instance="good", status="5xx"}', values: 0+5x800}
      - {series: 'tenantry_swift_sla_violated{profile="bad", direction="read"}', values: 1x800}
      - {series: 'tenantry_swift_sla_violated{profile="good", direction="read"}', values: 0x800}
      - {series: 'tenantry_docker_lost_mounts_total{instance="bad"}', values: 0x775 1x25}
      - {series: 'tenantry_docker_lost_mounts_total{instance="good"}', values: 0x100 1x700}
    promql_expr_test:
      - expr: count without (alertstate, severity, job) (ALERTS{alertstate="firing"})
        eval_time: 13h
        exp_samples:
          - {value: 1, labels: '{alertname="TenantryDaemonDown", instance="bad"}'}
          - {value: 1, labels: '{alertname="TenantryDaemonUnhealthy", instance="bad"}'}
          - {value: 1, labels: '{alertname="TenantryPoolAboveRF", instance="one", pool="bad"}'}
          - {value: 1, labels: '{alertname="TenantryMoveUnfinished", instance="bad"}'}
          - {value: 1, labels: '{alertname="TenantryQosLimitIgnored", image="bad"}'}
          - {value: 1, labels: '{alertname="TenantrySwiftClusterDown", cluster="bad-down"}'}
          - {value: 1, labels: '{alertname="TenantrySwiftClusterBehind", cluster="bad-behind"}'}
          - {value: 1, labels: '{alertname="TenantrySwiftErrors", instance="bad"}'}
          - {value: 1, labels: '{alertname="TenantrySlaViolated", profile="bad", direction="read"}'}
          - {value: 1, labels: '{alertname="TenantryVolumeLost", instance="bad"}'}
