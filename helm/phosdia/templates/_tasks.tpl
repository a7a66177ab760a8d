{{/* A Job without name, command, CPU and memory, which the coordinator adds. Takes (list ROOT SETTINGS). */}}
{{- define "phosdia.task" -}}
{{- $ := first . -}}
{{- $own := last . -}}
apiVersion: batch/v1
kind: Job
metadata:
  labels:
    {{- include "phosdia.selector" (list $ "task") | nindent 4 }}
    {{- with $own.queue }}
    kueue.x-k8s.io/queue-name: {{ quote . }}
    {{- end }}
spec:
  {{- if $own.queue }}
  suspend: true
  {{- end }}
  ttlSecondsAfterFinished: {{ int $.Values.tasks.ttlSecondsAfterFinished }}
  template:
    metadata:
      labels:
        {{- include "phosdia.selector" (list $ "task") | nindent 8 }}
      {{- with $own.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ include "phosdia.name" $ }}-worker
      automountServiceAccountToken: false
      {{- include "phosdia.pod" . | nindent 6 }}
      {{- include "phosdia.storeAffinity" $ | nindent 6 }}
      containers:
        - name: task
          {{- include "phosdia.container" (list $ $own.image) | nindent 10 }}
          {{- /* Python's Kubernetes client takes quantities as strings only. */}}
          {{- $resources := deepCopy $own.resources }}
          {{- range $quantities := $resources }}
          {{- range $name, $amount := $quantities }}
          {{- $_ := set $quantities $name (toJson $amount | trimAll "\"") }}
          {{- end }}
          {{- end }}
          resources:
            {{- toYaml $resources | nindent 12 }}
          env:
            {{- include "phosdia.storeEnv" $ | nindent 12 }}
          volumeMounts:
            {{- include "phosdia.storeMounts" $ | nindent 12 }}
      volumes:
        {{- include "phosdia.storeVolumes" $ | nindent 8 }}
{{- end -}}

{{/* The file that --kubernetes names. */}}
{{- define "phosdia.tasks" -}}
namespace: {{ .Release.Namespace | quote }}
max_cores: {{ int .Values.tasks.maxCores }}
max_memory_gb: {{ int .Values.tasks.maxMemoryGb }}
search:
  {{- include "phosdia.task" (list . .Values.tasks.search) | nindent 2 }}
training:
  {{- include "phosdia.task" (list . .Values.tasks.training) | nindent 2 }}
{{- end -}}
