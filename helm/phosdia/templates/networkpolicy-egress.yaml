{{- if and .Values.networkPolicy.enabled .Values.networkPolicy.egress }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "phosdia.metadata" (list . "egress") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "phosdia.releaseSelector" . | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: NotIn, values: [triton]}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - podSelector:
            matchLabels:
              {{- include "phosdia.releaseSelector" . | nindent 14 }}
    {{- toYaml .Values.networkPolicy.egress | nindent 4 }}
{{- end }}
