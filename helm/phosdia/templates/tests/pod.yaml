apiVersion: v1
kind: Pod
metadata:
  {{- include "phosdia.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "phosdia.pod" (list . .Values.coordinator) | nindent 2 }}
  containers:
    - name: test
      {{- include "phosdia.container" (list . .Values.image) | nindent 6 }}
      # This needs the name, the network policy, TLS, the token and the database all to work.
      command: [phosdia, jobs, list, --server={{ include "phosdia.address" (list . "coordinator") }}]
      env:
        {{- include "phosdia.scratchEnv" . | nindent 8 }}
        - name: PHOSDIA_TOKEN
          valueFrom:
            secretKeyRef:
              name: {{ include "phosdia.accessSecret" . | quote }}
              key: {{ include "phosdia.testTokenKey" . }}
        {{- if .Values.tls.existingSecret }}
        - {name: PHOSDIA_TLS_CA, value: /etc/phosdia/tls/ca.crt}
        {{- end }}
        {{- if .Values.tls.mutual }}
        - {name: PHOSDIA_TLS_CERT, value: /etc/phosdia/tls/tls.crt}
        - {name: PHOSDIA_TLS_KEY, value: /etc/phosdia/tls/tls.key}
        {{- end }}
      resources:
        requests: {cpu: 50m, memory: 128Mi}
        limits: {memory: 512Mi}
      volumeMounts:
        - {name: scratch, mountPath: /tmp}
        {{- if .Values.tls.existingSecret }}
        - {name: tls, mountPath: /etc/phosdia/tls, readOnly: true}
        {{- end }}
  volumes:
    - {name: scratch, emptyDir: {}}
    {{- with .Values.tls.existingSecret }}
    - name: tls
      secret: {secretName: {{ quote . }}}
    {{- end }}
