{{/* The arguments of `phosdia`. Takes (list ROOT NAME SETTINGS). */}}
{{- define "phosdia.serve" -}}
{{- $ := first . -}}
{{- $name := index . 1 -}}
{{- $own := last . -}}
- serve
- {{ $name }}
- --listen=0.0.0.0:50051
- --health=0.0.0.0:50052
- --metrics=0.0.0.0:9090
- --access=/etc/phosdia/access/access.yaml
- --json-logs
- --drain-s={{ int $own.drainS }}
{{- with $.Values.store.url }}
- {{ printf "--store=%s" . | quote }}
- --scratch-gb={{ int $.Values.store.s3.scratchGb }}
{{- else }}
- --store=/var/lib/phosdia/store
{{- end }}
{{- range index (include "phosdia.peers" $ | fromYaml) $name }}
- --peer={{ . }}={{ include "phosdia.address" (list $ .) }}
{{- end }}
{{- if $.Values.tls.existingSecret }}
- --tls-cert=/etc/phosdia/tls/tls.crt
- --tls-key=/etc/phosdia/tls/tls.key
- --tls-ca=/etc/phosdia/tls/ca.crt
{{- end }}
{{- if $.Values.tls.mutual }}
- --mutual-tls
{{- end }}
{{- range $key, $flag := dict "uploadGb" "max-upload-gb" "precursors" "max-precursors" "callsPerS" "max-calls-per-s" }}
{{- with get $.Values.limits $key }}
- --{{ $flag }}={{ int64 . }}
{{- end }}
{{- end }}
{{- if and (eq $name "prediction") $.Values.triton.enabled }}
- --triton={{ include "phosdia.address" (list $ "triton") }}
{{- end }}
{{- if eq $name "coordinator" }}
- --max-runs={{ int $own.maxRuns }}
- --max-steps={{ int $own.maxSteps }}
- --kubernetes=/etc/phosdia/tasks/kubernetes.yaml
{{- end }}
{{- if $own.web }}
- --web=0.0.0.0:8080
{{- end }}
{{- end -}}
