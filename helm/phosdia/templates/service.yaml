{{- range $name, $own := include "phosdia.components" . | fromYaml }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "phosdia.metadata" (list $ $name) | nindent 2 }}
spec:
  # Not headless: each step opens its own connection, which may land on a new replica and then stays with it.
  type: ClusterIP
  selector:
    {{- include "phosdia.selector" (list $ $name) | nindent 4 }}
  ports:
    - {name: grpc, port: {{ ternary 8001 50051 (eq $name "triton") }}, targetPort: grpc}
    - {name: metrics, port: 9090, targetPort: metrics}
    {{- if $own.web }}
    - {name: web, port: 8080, targetPort: web}
    {{- end }}
{{- end }}
