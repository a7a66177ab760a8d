apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "phosdia.metadata" (list . "tasks") | nindent 2 }}
data:
  kubernetes.yaml: |
    {{- include "phosdia.tasks" . | nindent 4 }}
