{{/* The settings of the six services by name, as YAML. */}}
{{- define "phosdia.services" -}}
{{- $services := dict "coordinator" (merge (dict "replicas" 1 "autoscaling" dict) .Values.coordinator) -}}
{{- range $name, $own := .Values.services -}}
{{- $_ := set $services $name (mergeOverwrite (deepCopy $.Values.serviceDefaults) $own) -}}
{{- end -}}
{{- toYaml $services -}}
{{- end -}}

{{/* The same, with Triton if it is on. */}}
{{- define "phosdia.components" -}}
{{ include "phosdia.services" . }}
{{- if .Values.triton.enabled }}
{{ toYaml (dict "triton" .Values.triton) }}
{{- end -}}
{{- end -}}

{{/* Who calls whom. Both the flags and the network policies follow from this. */}}
{{- define "phosdia.peers" -}}
coordinator: [library, prediction, search, statistics]
library: [prediction]
{{- end -}}

{{- define "phosdia.checks" -}}
{{- if and .Values.store.url (not .Values.database.existingSecret) -}}
{{- fail "An S3 store cannot hold SQLite. Set database.existingSecret." -}}
{{- end -}}
{{- if and .Values.tls.mutual (not .Values.tls.existingSecret) -}}
{{- fail "tls.mutual needs a certificate. Set tls.existingSecret." -}}
{{- end -}}
{{- if and .Values.coordinator.expose.type (not .Values.tls.existingSecret) -}}
{{- fail "coordinator.expose would let tokens cross the network unencrypted. Set tls.existingSecret." -}}
{{- end -}}
{{- if and .Values.coordinator.expose.type .Values.networkPolicy.enabled (not .Values.networkPolicy.clients) -}}
{{- fail "Nobody could reach the exposed coordinator. List who may in networkPolicy.clients." -}}
{{- end -}}
{{- range $name, $own := include "phosdia.components" . | fromYaml -}}
{{- if and $own.autoscaling.enabled (gt (int $own.replicas) (int $own.autoscaling.maxReplicas)) -}}
{{- fail (printf "%s has more replicas than its autoscaling.maxReplicas." $name) -}}
{{- end -}}
{{- end -}}
{{- end -}}
