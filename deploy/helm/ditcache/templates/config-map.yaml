apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "ditcache.name" . | quote }}
  labels: {{- include "ditcache.labels" . | nindent 4 }}
data:
  ditcache.yaml: |
    {{- include "ditcache.config" . | nindent 4 }}
  {{- range $name, $text := .Values.files }}
  {{ $name | quote }}: {{ $text | quote }}
  {{- end }}
