{{/* What every pod has. Takes (list ROOT SETTINGS). */}}
{{- define "phosdia.pod" -}}
{{- $ := first . -}}
# Otherwise each Service of the release would set PHOSDIA_* variables.
enableServiceLinks: false
securityContext:
  {{- toYaml $.Values.podSecurityContext | nindent 2 }}
{{- with $.Values.imagePullSecrets }}
imagePullSecrets:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- range $key, $value := pick (last .) "nodeSelector" "tolerations" "priorityClassName" "runtimeClassName" }}
{{- if $value }}
{{ toYaml (dict $key $value) }}
{{- end }}
{{- end }}
{{- end -}}

{{/* What every container has. Takes (list ROOT IMAGE). */}}
{{- define "phosdia.container" -}}
{{- $ := first . -}}
image: {{ include "phosdia.image" . | quote }}
imagePullPolicy: {{ $.Values.imagePullPolicy }}
securityContext:
  {{- toYaml $.Values.securityContext | nindent 2 }}
{{- end -}}

{{/* Takes (list ROOT COMPONENT). */}}
{{- define "phosdia.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "phosdia.selector" . | nindent 8 }}
{{- end -}}

{{- define "phosdia.scratchEnv" -}}
- {name: TMPDIR, value: /tmp}
- {name: HOME, value: /tmp}
{{- end -}}
