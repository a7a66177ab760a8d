{{- if .Values.coordinator.expose.type }}
apiVersion: v1
kind: Service
metadata:
  {{- include "phosdia.metadata" (list . "external") | nindent 2 }}
  {{- with .Values.coordinator.expose.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.coordinator.expose.type }}
  # Keeps the client's address, for the network policy to judge.
  externalTrafficPolicy: Local
  selector:
    {{- include "phosdia.selector" (list . "coordinator") | nindent 4 }}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    {{- if .Values.coordinator.web }}
    - {name: web, port: 8080, targetPort: web}
    {{- end }}
{{- end }}
