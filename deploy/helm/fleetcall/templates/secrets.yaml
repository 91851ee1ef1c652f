{{- $name := include "fleetcall.name" . }}
{{- $namespace := .Release.Namespace }}
{{- if or (not .Values.adminToken.existingSecret) (not (or .Values.nats.existingSecret .Values.nats.external.url)) }}
{{- $kept := (lookup "v1" "Secret" $namespace (print $name "-secrets")).data | default dict }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "fleetcall.metadata" (list . "secrets") | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
data:
  admin-token: {{ get $kept "admin-token" | default (print "fc_" (randAlphaNum 48) | b64enc) }}
  nats-password: {{ get $kept "nats-password" | default (randAlphaNum 48 | b64enc) }}
{{- end }}

{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $data := (lookup "v1" "Secret" $namespace (print $name "-tls")).data }}
{{- if not $data }}
{{- $hosts := list "localhost" (printf "*.%s-nats.%s.svc" $name $namespace) }}
{{- range $role := list "dispatcher" "registry" "gateway" }}
{{- $full := printf "%s-%s.%s" $name $role $namespace }}
{{- $hosts = concat $hosts (list (printf "%s-%s" $name $role) $full (print $full ".svc") (print $full ".svc.cluster.local")) }}
{{- end }}
{{- $authority := genCA (print $name "-ca") 3650 }}
{{- $certificate := genSignedCert $name (list "127.0.0.1") $hosts 3650 $authority }}
{{- $data = dict "tls.crt" (b64enc $certificate.Cert) "tls.key" (b64enc $certificate.Key) "ca.crt" (b64enc $authority.Cert) }}
{{- end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  {{- include "fleetcall.metadata" (list . "tls") | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
data: {{ toJson $data }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "fleetcall.metadata" (list . "ca") | nindent 2 }}
data:
  ca.crt: {{ get $data "ca.crt" | b64dec | quote }}
{{- end }}
