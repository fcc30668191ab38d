{{- define "ditcache.name" -}}
{{- if contains "ditcache" .Release.Name -}}
{{ .Release.Name | trunc 63 | trimSuffix "-" }}
{{- else -}}
{{ .Release.Name | trunc 54 | trimSuffix "-" }}-ditcache
{{- end -}}
{{- end }}

{{- define "ditcache.labels" -}}
app.kubernetes.io/name: ditcache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* "true" for a shared service, and empty for a sidecar. */}}
{{- define "ditcache.isService" -}}
{{- if eq .Values.mode "service" -}}
true
{{- else if ne .Values.mode "sidecar" -}}
{{ fail "mode must be service or sidecar" }}
{{- end -}}
{{- end }}

{{/* The configuration file. A key in the value "config" overrides what the chart adds. */}}
{{- define "ditcache.config" -}}
{{- $secrets := .Values.secrets -}}
{{- $added := dict "data_dir" "/var/lib/ditcache" -}}
{{- if include "ditcache.isService" . -}}
  {{- $_ := required "a service needs secrets.tokens, or anyone in the cluster could read and forge entries" $secrets.tokens -}}
  {{- $_ = set $added "listen" (list "0.0.0.0:50051") -}}
  {{- if .Values.ldaps -}}
    {{- $_ = required "ldaps needs secrets.tls" $secrets.tls -}}
    {{- $_ = set $added "ldap" (dict "listen" (list "ldaps://0.0.0.0:3636")) -}}
  {{- end -}}
{{- end -}}
{{- if $secrets.tokens -}}
  {{- $_ := set $added "auth" (dict "token_file" "/etc/ditcache/tokens/token" "admin_token_file" "/etc/ditcache/tokens/admin-token") -}}
{{- end -}}
{{- if $secrets.ldap -}}
  {{- $_ := set $added "upstream" (dict "bind_password_file" "/etc/ditcache/ldap/password") -}}
{{- end -}}
{{- if $secrets.redis -}}
  {{- $_ := set $added "shared" (dict "password_file" "/etc/ditcache/redis/password") -}}
{{- end -}}
{{- if $secrets.tls -}}
  {{- $_ := set $added "tls" (dict "cert_file" "/etc/ditcache/tls/tls.crt" "key_file" "/etc/ditcache/tls/tls.key") -}}
{{- end -}}
{{ mergeOverwrite $added (deepCopy .Values.config) | toYaml }}
{{- end }}

{{/* Annotations for the pod. The sidecar applies a new cache section by itself, but other keys need new pods. */}}
{{- define "ditcache.annotations" -}}
checksum/ditcache: {{ omit (include "ditcache.config" . | fromYaml) "cache" | toJson | sha256sum | quote }}
prometheus.io/scrape: "true"
prometheus.io/port: "9464"
prometheus.io/path: /metrics
{{- end }}
