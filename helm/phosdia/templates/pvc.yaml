{{- if not (or .Values.store.url .Values.store.volume.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "phosdia.metadata" (list . "store") | nindent 2 }}
  annotations:
    # The results outlive the release.
    helm.sh/resource-policy: keep
spec:
  accessModes: [{{ .Values.store.volume.accessMode }}]
  {{- with .Values.store.volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ .Values.store.volume.size }}}
{{- end }}
