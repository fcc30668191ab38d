{{- if include "ditcache.isService" . }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "ditcache.name" . | quote }}
  labels: {{- include "ditcache.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas | int }}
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
