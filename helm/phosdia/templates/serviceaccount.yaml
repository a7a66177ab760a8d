{{- range list "coordinator" "worker" }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "phosdia.metadata" (list $ .) | nindent 2 }}
  {{- with $.Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
