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
        expr: ditcache_component_up{component="directory"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use the directory"
          description: >-
            The directory is out of reach, refuses the account, or lacks base_dn.
            Run "ditcache stats" for the cause and what to change.

      # With change_feed: none the feed counts as working, so this is silent.
      - alert: DitcacheChangeFeedDown
        expr: ditcache_component_up{component="feed"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not hear of the directory's changes"
          description: >-
            The change feed is broken, or the directory does not offer it, so cached answers may be out of date.
            Run "ditcache stats" for the cause and what to change.

      # The window is longer than the default max_age, so the alert stays on from one round of refreshes to the next.
      - alert: DitcacheChangeFeedMissesChanges
        expr: increase(ditcache_upstream_feed_missed_changes_total[2h]) != 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The change feed of {{ $labels.instance }} does not report every change"
          description: Such changes show only within max_age. The log names the attributes of the first one.

      # Long enough for a large mirror to load.
      - alert: DitcacheMirrorNotWhole
        expr: ditcache_component_up{component="mirror"} == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The mirror of {{ $labels.instance }} does not hold the whole directory"
          description: >-
            Searches and misses go to the directory, and fail while it is down.
            Run "ditcache stats" for the cause and what to change.

      - alert: DitcacheRedisDown
        expr: ditcache_component_up{component="redis"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot share changes with the fleet"
          description: >-
            Redis is out of reach or refuses commands, so a sidecar may serve what another has changed.
            Run "ditcache stats" for the cause and what to change.

      # The delay is longer than the window, so one mistyped command does not fire it.
      - alert: DitcacheTokensRefused
        expr: sum by (job, instance, reason) (rate(ditcache_auth_refusals_total[5m])) != 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing tokens ({{ $labels.reason }})"
          description: A client has no token, an old one or the wrong one, or is guessing. The log names the caller.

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
