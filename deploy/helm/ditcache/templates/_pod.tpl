{{/* One item of a pod's containers, or with mode "sidecar", of its initContainers. */}}
{{- define "ditcache.container" -}}
- name: ditcache
  image: {{ printf "%s:%s" (required "name your image in image.repository" .Values.image.repository) (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
  {{- if not (include "ditcache.isService" .) }}
  restartPolicy: Always
  {{- end }}
  args: [serve]
  env:
    - { name: DITCACHE_CONFIG, value: /etc/ditcache/config/ditcache.yaml }
    {{- if .Values.secrets.tokens }}
    - { name: DITCACHE_TOKEN_FILE, value: /etc/ditcache/tokens/token }
    - { name: DITCACHE_ADMIN_TOKEN_FILE, value: /etc/ditcache/tokens/admin-token }
    {{- end }}
  ports:
    - { name: ditcache-http, containerPort: 9464 }
    {{- if include "ditcache.isService" . }}
    - { name: grpc, containerPort: 50051 }
    {{- if .Values.ldaps }}
    - { name: ldaps, containerPort: 3636 }
    {{- end }}
    {{- end }}
  startupProbe:
    httpGet: { path: /readyz, port: ditcache-http }
    periodSeconds: 1
    failureThreshold: {{ .Values.startupSeconds | int }}
  readinessProbe:
    httpGet: { path: /readyz, port: ditcache-http }
    periodSeconds: 5
    timeoutSeconds: 3
  livenessProbe:
    httpGet: { path: /healthz, port: ditcache-http }
    periodSeconds: 10
    timeoutSeconds: 5
  resources: {{ toJson .Values.resources }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: { drop: [ALL] }
    seccompProfile: { type: RuntimeDefault }
  volumeMounts:
    - { name: ditcache-config, mountPath: /etc/ditcache/config, readOnly: true }
    - { name: ditcache-data, mountPath: /var/lib/ditcache }
    {{- range $use, $name := .Values.secrets }}
    {{- if $name }}
    - { name: ditcache-{{ $use }}, mountPath: /etc/ditcache/{{ $use }}, readOnly: true }
    {{- end }}
    {{- end }}
{{- end }}

{{/* Items of a pod's volumes. The pod needs an fsGroup, since the Secrets' files have the mode 0440. */}}
{{- define "ditcache.volumes" -}}
- name: ditcache-config
  configMap: { name: {{ include "ditcache.name" . | quote }} }
- name: ditcache-data
  {{- /* Helm merges a user's volume with the default one. */}}
  {{- omit .Values.dataVolume "emptyDir" | default .Values.dataVolume | toYaml | nindent 2 }}
{{- range $use, $name := .Values.secrets }}
{{- if $name }}
- name: ditcache-{{ $use }}
  secret: { secretName: {{ $name | quote }}, defaultMode: 288 }
{{- end }}
{{- end }}
{{- end }}
