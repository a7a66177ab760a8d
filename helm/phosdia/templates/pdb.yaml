{{- range $name, $own := include "phosdia.components" . | fromYaml }}
{{- if or $own.autoscaling.enabled (gt (int $own.replicas) 1) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "phosdia.metadata" (list $ $name) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "phosdia.selector" (list $ $name) | nindent 6 }}
{{- end }}
{{- end }}
