{{- if include "ditcache.isService" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "ditcache.name" . | quote }}
  labels: {{- include "ditcache.labels" . | nindent 4 }}
spec:
  selector: {{- include "ditcache.labels" . | nindent 4 }}
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
    - { name: http, port: 9464, targetPort: ditcache-http }
    {{- if .Values.ldaps }}
    - { name: ldaps, port: 636, targetPort: ldaps }
    {{- end }}
{{- end }}
