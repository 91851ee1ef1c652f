{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- /* For each component: its ports, and the components that may use each. */}}
{{- $inside := dict
  "dispatcher" (dict "api" (list "gateway"))
  "registry" (dict "api" (list "dispatcher"))
  "gateway" (dict) }}
{{- if not .Values.nats.external.url }}
{{- $_ := set $inside "nats" (dict "client" (list "dispatcher" "registry") "cluster" (list "nats")) }}
{{- end }}
{{- range $component, $ports := $inside }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "fleetcall.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "fleetcall.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $port, $peers := $ports }}
    - ports: [{ port: {{ $port }} }]
      from:
        {{- range $peers }}
        - podSelector:
            matchLabels: {{- include "fleetcall.selector" (list $ .) | nindent 14 }}
        {{- end }}
    {{- end }}
    {{- if has $component (list "dispatcher" "gateway") }}
    - ports: [{ port: api }]
      {{- with $policy.from }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
    {{- if ne $component "nats" }}
    - ports: [{ port: monitor }]
      {{- with $policy.monitorFrom }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
{{- end }}
{{- end }}
