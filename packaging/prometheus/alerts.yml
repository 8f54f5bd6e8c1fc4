# Prometheus alert rules for Tenantry's daemons, scraped under the job name "tenantry".
groups:
  - name: tenantry
    rules:
      - alert: TenantryDaemonDown
        expr: up{job="tenantry"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."
          cure: "tenantry status"
      - alert: TenantryDaemonUnhealthy
        expr: tenantry_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} cannot do its job; its /health says why."
          cure: "tenantry doctor"

  - name: tenantry-placement
    rules:
      - alert: TenantryPoolAboveRF
        expr: >
          tenantry_placement_pool_used_bytes / tenantry_placement_pool_size_bytes
          > on (instance) group_left tenantry_placement_rf
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The pool {{ $labels.pool }} is {{ $value | humanizePercentage }} full."
          cure: "tenantry plan"
      - alert: TenantryMoveUnfinished
        expr: tenantry_placement_unfinished_moves > 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Moves have been unfinished for 12 hours."
          cure: "tenantry move"

  - name: tenantry-qos
    rules:
      - alert: TenantryQosLimitIgnored
        expr: tenantry_qos_image_ignores_limit == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The client of {{ $labels.pool }}/{{ $labels.image }} ignores its limit."
          cure: "tenantry qos show"

  - name: tenantry-swift
    rules:
      - alert: TenantrySwiftClusterDown
        expr: min by (cluster) (tenantry_swift_cluster_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The cluster {{ $labels.cluster }} is down, so new writes have one copy fewer."
          cure: "tenantry rais status"
      - alert: TenantrySwiftClusterBehind
        expr: >
          max by (cluster) (tenantry_swift_cluster_suspect) == 1
          and min by (cluster) (tenantry_swift_cluster_up) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The cluster {{ $labels.cluster }} is up, and still lacks writes after an hour."
          cure: "tenantry rais repair"
      - alert: TenantrySwiftErrors
        expr: >
          sum by (instance) (rate(tenantry_swift_requests_total{status="5xx"}[5m]))
          > 0.01 * sum by (instance) (rate(tenantry_swift_requests_total[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The shim at {{ $labels.instance }} fails over 1% of requests."
          cure: "tenantry rais status"
      - alert: TenantrySlaViolated
        expr: max by (profile, direction) (tenantry_swift_sla_violated) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The profile {{ $labels.profile }} misses its {{ $labels.direction }} promises."
          cure: "tenantry rais sla"

  - name: tenantry-docker
    rules:
      - alert: TenantryVolumeLost
        expr: increase(tenantry_docker_lost_mounts_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A volume on {{ $labels.instance }} was fenced or lost its server."
          cure: "journalctl -u tenantry-docker names it; restart its containers"
