{{/* Called before a secret is generated. Without a cluster, even the lookup of a list gives nothing. */}}
{{- define "fleetcall.mayGenerate" -}}
{{- if not (or .Values.allowNewSecrets (lookup "v1" "Secret" .Release.Namespace "")) }}
{{- fail (include "fleetcall.offlineError" .) }}
{{- end }}
{{- end }}

{{- define "fleetcall.offlineError" -}}
{{- $name := include "fleetcall.name" . -}}
This render cannot see the cluster, as with `helm template` or Argo CD, so applying it would replace the admin token, the NATS password and the certificate authority.
Name Secrets that exist with adminToken.existingSecret, nats.existingSecret and tls.existingSecret. A release that already runs has {{ $name }}-secrets for the first two and {{ $name }}-tls for the third.
To generate them once, or only to read the output, set allowNewSecrets=true. See "GitOps" in docs/deploy.md.
{{- end }}

{{/* Neither Helm nor Argo CD may delete what was generated when it is no longer rendered. */}}
{{- define "fleetcall.kept" -}}
helm.sh/resource-policy: keep
argocd.argoproj.io/sync-options: Prune=false
argocd.argoproj.io/compare-options: IgnoreExtraneous
{{- end }}

{{- $name := include "fleetcall.name" . }}
{{- $namespace := .Release.Namespace }}
{{- if or (not .Values.adminToken.existingSecret) (not (or .Values.nats.existingSecret .Values.nats.external.url)) }}
{{- $kept := (lookup "v1" "Secret" $namespace (print $name "-secrets")).data | default dict }}
{{- if not $kept }}{{ include "fleetcall.mayGenerate" . }}{{ end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "fleetcall.metadata" (list . "secrets") | nindent 2 }}
  annotations: {{- include "fleetcall.kept" . | nindent 4 }}
data:
  admin-token: {{ get $kept "admin-token" | default (print "fc_" (randAlphaNum 48) | b64enc) }}
  nats-password: {{ get $kept "nats-password" | default (randAlphaNum 48 | b64enc) }}
{{- end }}

{{- $ca := "" }}
{{- if and .Values.tls.enabled (not .Values.tls.existingSecret) }}
{{- $data := (lookup "v1" "Secret" $namespace (print $name "-tls")).data }}
{{- if not $data }}
{{- include "fleetcall.mayGenerate" . }}
{{- $hosts := list "localhost" (printf "*.%s-nats.%s.svc" $name $namespace) }}
{{- range $role := list "dispatcher" "registry" "gateway" }}
{{- $full := printf "%s-%s.%s" $name $role $namespace }}
{{- $hosts = concat $hosts (list (printf "%s-%s" $name $role) $full (print $full ".svc") (print $full ".svc.cluster.local")) }}
{{- end }}
{{- $authority := genCA (print $name "-ca") 3650 }}
{{- $certificate := genSignedCert $name (list "127.0.0.1" "::1") $hosts 3650 $authority }}
{{- $data = dict "tls.crt" (b64enc $certificate.Cert) "tls.key" (b64enc $certificate.Key) "ca.crt" (b64enc $authority.Cert) }}
{{- end }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  {{- include "fleetcall.metadata" (list . "tls") | nindent 2 }}
  annotations: {{- include "fleetcall.kept" . | nindent 4 }}
data: {{ toJson $data }}
{{- $ca = get $data "ca.crt" | b64dec }}
{{- else }}
{{- /* The chart of 0.1.0 did not mark its ConfigMap as kept, so that one is rendered once more. */}}
{{- $live := lookup "v1" "ConfigMap" $namespace (print $name "-ca") }}
{{- $marks := dig "metadata" "annotations" dict $live }}
{{- $isOurs := and (eq (get $marks "meta.helm.sh/release-name") .Release.Name) (eq (dig "metadata" "labels" "app.kubernetes.io/component" "" $live) "ca") }}
{{- if and $isOurs (not (hasKey $marks "helm.sh/resource-policy")) }}
{{- $ca = dig "data" "ca.crt" "" $live }}
{{- end }}
{{- end }}

{{- if $ca }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fleetcall.metadata" (list . "ca") | nindent 2 }}
  annotations: {{- include "fleetcall.kept" . | nindent 4 }}
data:
  ca.crt: {{ quote $ca }}
{{- end }}
