{{- if include "ditcache.isService" . }}
{{- if and .Values.dataVolume.persistentVolumeClaim (gt (int .Values.replicas) 1) }}
{{- fail "pods cannot share a data directory, so a persistentVolumeClaim needs replicas: 1" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "ditcache.name" . | quote }}
  labels: {{- include "ditcache.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas | int }}
  {{- if .Values.dataVolume.persistentVolumeClaim }}
  strategy: { type: Recreate }
  {{- end }}
  selector:
    matchLabels: {{- include "ditcache.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ditcache.labels" . | nindent 8 }}
      annotations: {{- include "ditcache.annotations" . | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      # For a Service named ditcache, Kubernetes would set variables such as DITCACHE_PORT.
      enableServiceLinks: false
      securityContext: { fsGroup: 10001 }
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      containers: {{- include "ditcache.container" . | nindent 8 }}
      volumes: {{- include "ditcache.volumes" . | nindent 8 }}
{{- end }}
