{{- range $name, $own := include "phosdia.components" . | fromYaml }}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "phosdia.metadata" (list $ $name) | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ include "phosdia.name" $ }}-{{ $name }}}
  minReplicas: {{ int $own.replicas }}
  maxReplicas: {{ int $own.autoscaling.maxReplicas }}
  metrics:
    {{- if eq $name "triton" }}
    - type: Pods
      pods:
        metric: {name: {{ quote $own.autoscaling.metric }}}
        target: {type: AverageValue, averageValue: {{ int64 $own.autoscaling.queueTimeUs | quote }}}
    {{- else }}
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int $own.autoscaling.cpuPercent }}}
    {{- end }}
  behavior:
    # Load comes in bursts, and the pod that is removed may be in the middle of a step.
    scaleDown:
      stabilizationWindowSeconds: 900
      policies: [{type: Pods, value: 1, periodSeconds: 300}]
{{- end }}
{{- end }}
