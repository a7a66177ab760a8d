{{/* Short enough for the longest suffix to fit in 63 characters. */}}
{{- define "phosdia.name" -}}
{{- ternary .Release.Name (printf "%s-phosdia" .Release.Name) (contains "phosdia" .Release.Name) | trunc 42 | trimSuffix "-" -}}
{{- end -}}

{{- define "phosdia.releaseSelector" -}}
app.kubernetes.io/name: phosdia
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* This and the next three take (list ROOT COMPONENT). */}}
{{- define "phosdia.selector" -}}
{{ include "phosdia.releaseSelector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "phosdia.labels" -}}
{{- $ := first . -}}
{{ include "phosdia.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end -}}

{{- define "phosdia.metadata" -}}
{{- $ := first . -}}
name: {{ include "phosdia.name" $ }}-{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "phosdia.labels" . | nindent 2 }}
{{- end -}}

{{- define "phosdia.address" -}}
{{- $ := first . -}}
{{ include "phosdia.name" $ }}-{{ last . }}.{{ $.Release.Namespace }}.svc:{{ ternary 8001 50051 (eq (last .) "triton") }}
{{- end -}}

{{/* Takes (list ROOT IMAGE). What IMAGE leaves out comes from the main image, but never a digest. */}}
{{- define "phosdia.image" -}}
{{- $ := first . -}}
{{- $image := last . | default $.Values.image -}}
{{- $repository := $image.repository | default $.Values.image.repository -}}
{{- if $image.digest -}}
{{ $repository }}@{{ $image.digest }}
{{- else -}}
{{ $repository }}:{{ $image.tag | default $.Values.image.tag | default $.Chart.AppVersion }}
{{- end -}}
{{- end -}}

{{- define "phosdia.accessSecret" -}}
{{ .Values.access.existingSecret | default (printf "%s-tokens" (include "phosdia.name" .)) }}
{{- end -}}

{{- define "phosdia.testTokenKey" -}}
{{- if .Values.access.existingSecret -}}
test-token
{{- else -}}
token-{{ (first .Values.access.projects).name }}
{{- end -}}
{{- end -}}
