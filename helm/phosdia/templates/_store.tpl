{{/* How services and tasks reach the store and the data. */}}

{{- define "phosdia.storeEnv" -}}
{{ include "phosdia.scratchEnv" . }}
{{- if .Values.store.url }}
{{- with .Values.store.s3.existingSecret }}
{{- $secret := . }}
{{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
- name: {{ . }}
  valueFrom:
    secretKeyRef: {name: {{ $secret | quote }}, key: {{ . }}}
{{- end }}
{{- end }}
{{- with .Values.store.s3.endpoint }}
- {name: AWS_ENDPOINT_URL, value: {{ quote . }}}
{{- end }}
{{- with .Values.store.s3.region }}
- {name: AWS_DEFAULT_REGION, value: {{ quote . }}}
{{- end }}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "phosdia.storeMounts" -}}
- {name: scratch, mountPath: /tmp}
{{- if not .Values.store.url }}
- {name: store, mountPath: /var/lib/phosdia}
{{- end }}
{{- with .Values.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "phosdia.storeVolumes" -}}
- {name: scratch, emptyDir: {}}
{{- if not .Values.store.url }}
- name: store
  persistentVolumeClaim:
    claimName: {{ .Values.store.volume.existingClaim | default (printf "%s-store" (include "phosdia.name" .)) | quote }}
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* Empty unless the volume ties the pods to one node. The first pod may go anywhere, as it matches itself. */}}
{{- define "phosdia.storeAffinity" -}}
{{- if and (not .Values.store.url) (eq .Values.store.volume.accessMode "ReadWriteOnce") -}}
affinity:
  podAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector:
          matchLabels:
            {{- include "phosdia.releaseSelector" . | nindent 12 }}
          matchExpressions:
            - {key: app.kubernetes.io/component, operator: NotIn, values: [triton, test]}
{{- end -}}
{{- end -}}
