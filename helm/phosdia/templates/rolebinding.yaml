apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "phosdia.metadata" (list . "coordinator") | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "phosdia.name" . }}-coordinator
subjects:
  - kind: ServiceAccount
    name: {{ include "phosdia.name" . }}-coordinator
    namespace: {{ .Release.Namespace | quote }}
