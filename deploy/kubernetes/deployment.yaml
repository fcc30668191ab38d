apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: app
  template:
    metadata:
      labels:
        app.kubernetes.io/name: app
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      automountServiceAccountToken: false
      # The application's 30 seconds, then the sidecar's 10.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault

      initContainers:
        - name: ditcache
          image: ditcache
          # This makes it a sidecar: ready before the application starts, and stopped after it ends.
          restartPolicy: Always
          args: [serve, --config, /etc/ditcache/config/ditcache.yaml]
          env:
            # For `ditcache stats` and `ditcache config`, through kubectl exec.
            - name: DITCACHE_TOKEN_FILE
              value: /etc/ditcache/tokens/admin-token
          ports:
            - name: ditcache-http
              containerPort: 9464
          # Five minutes for a disk restore or a first mirror.
          startupProbe:
            httpGet: { path: /readyz, port: ditcache-http }
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: { path: /readyz, port: ditcache-http }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: ditcache-http }
            periodSeconds: 10
            timeoutSeconds: 5
          # The sidecar reads the memory limit from its cgroup. A CPU limit would pause every caller when it throttles.
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsUser: 10001
            runAsGroup: 10001
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # No subPath, which would keep rotated Secrets from arriving.
          volumeMounts:
            - { name: ditcache-config, mountPath: /etc/ditcache/config, readOnly: true }
            - { name: ditcache-tokens, mountPath: /etc/ditcache/tokens, readOnly: true }
            - { name: ditcache-ldap, mountPath: /etc/ditcache/ldap, readOnly: true }
            - { name: ditcache-data, mountPath: /var/lib/ditcache }

      containers:
        - name: app
          image: app
          env:
            - name: DITCACHE_ADDRESS
              value: 127.0.0.1:50051
            - name: DITCACHE_TOKEN_FILE
              value: /etc/ditcache/tokens/token
          securityContext:
            runAsUser: 10002
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: app-token, mountPath: /etc/ditcache/tokens, readOnly: true }

      volumes:
        - name: ditcache-config
          configMap:
            name: ditcache
        - name: ditcache-tokens
          secret:
            secretName: ditcache-tokens
            defaultMode: 288 # 0440
        - name: ditcache-ldap
          secret:
            secretName: ditcache-ldap
            defaultMode: 288
        # The application gets neither the admin token nor the directory's password.
        - name: app-token
          secret:
            secretName: ditcache-tokens
            defaultMode: 288
            items:
              - { key: token, path: token }
        # Keep this above twice the level's max_size plus 100 MiB: compaction lags, and a pod past the limit is evicted.
        - name: ditcache-data
          emptyDir:
            sizeLimit: 4Gi
