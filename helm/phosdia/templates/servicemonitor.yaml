{{- if .Values.serviceMonitor.enabled }}
{{- range $name, $_ := include "phosdia.components" . | fromYaml }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "phosdia.metadata" (list $ $name) | nindent 2 }}
    {{- with $.Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "phosdia.selector" (list $ $name) | nindent 6 }}
  endpoints:
    - {port: metrics, path: /metrics, interval: {{ $.Values.serviceMonitor.interval }}}
{{- end }}
{{- end }}
