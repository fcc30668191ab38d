# Prometheus rules. They select by metric, so they work under any job name.
groups:
  - name: ditcache
    rules:
      - alert: DitcacheDown
        expr: up == 0 and on (job, instance) last_over_time(ditcache_memory_limit_bytes[1h])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The sidecar at {{ $labels.instance }} does not answer scrapes"
          description: Read its log, and its container's last exit status. Status 2 means bad configuration.

      - alert: DitcacheCallsFailing
        expr: |
          sum by (job, instance) (
            rate(rpc_server_call_duration_seconds_count{
              rpc_method=~"ditcache\\..*", rpc_status_code=~"UNAVAILABLE|RESOURCE_EXHAUSTED|INTERNAL|UNKNOWN"
            }[5m])
          )
          / sum by (job, instance) (rate(rpc_server_call_duration_seconds_count{rpc_method=~"ditcache\\..*"}[5m]))
          > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.instance }} fail"
          description: Most often the directory or Redis is down. An operation inside a Batch or Pipeline is not counted.

      - alert: DitcacheDirectoryDown
        expr: ditcache_upstream_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the directory"
          description: Misses fail. Cached answers are served until ttl and stale_if_error have passed.

      - alert: DitcacheChangeFeedDown
        expr: ditcache_upstream_feed_state{state="down"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not hear of the directory's changes"
          description: Cached answers are marked stale and may be out of date. The log gives the cause.

      - alert: DitcacheRedisDown
        expr: ditcache_shared_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not hear of the fleet's changes"
          description: It cannot follow the log in Redis, so it may serve what another sidecar has changed.

      - alert: DitcacheDiskLevelDown
        expr: ditcache_level_up{type="disk"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The disk level {{ $labels.level }} of {{ $labels.instance }} holds nothing"
          description: Its volume is full or failing, or the level is disabled.

      # The sidecar evicts to stay at 80%, so past 90% eviction no longer helps.
      - alert: DitcacheMemoryNearLimit
        expr: ditcache_memory_used_bytes / on (job, instance) ditcache_memory_limit_bytes > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory limit"
          description: Little is cached and maps refuse to grow. Raise the limit.
