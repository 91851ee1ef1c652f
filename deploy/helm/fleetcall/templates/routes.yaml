{{- if .Values.routes.enabled }}
{{- $routes := .Values.routes }}
{{- if not $routes.parentRefs }}{{ fail "routes.parentRefs must name a Gateway." }}{{ end }}
{{- range $role, $key := dict "dispatcher" "apiHostname" "gateway" "gatewayHostname" }}
{{- $service := printf "%s-%s" (include "fleetcall.name" $) $role }}
---
# One HTTPRoute carries Connect, gRPC and gRPC-Web alike. "0s" lifts the time limits, since streams last for hours.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {{- include "fleetcall.metadata" (list $ $role) | nindent 2 }}
spec:
  parentRefs: {{ toJson $routes.parentRefs }}
  hostnames: [{{ get $routes $key | required (printf "routes.%s is needed." $key) | quote }}]
  rules:
    {{- if eq $role "dispatcher" }}
    - matches: [{ headers: [{ name: upgrade, value: websocket }] }]
      backendRefs: [{ name: {{ $service }}, port: 7480 }]
      timeouts: { request: 0s, backendRequest: 0s }
    {{- end }}
    - backendRefs: [{ name: {{ $service }}, port: {{ get (include "fleetcall.ports" $ | fromYaml) $role }} }]
      timeouts: { request: 0s, backendRequest: 0s }
{{- if $.Values.tls.enabled }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {{- include "fleetcall.metadata" (list $ $role) | nindent 2 }}
spec:
  targetRefs: [{ group: "", kind: Service, name: {{ $service }} }]
  validation:
    hostname: {{ $service }}.{{ $.Release.Namespace }}.svc
    caCertificateRefs:
      - group: ""
        kind: ConfigMap
        {{- if $.Values.tls.existingSecret }}
        name: {{ required "With tls.existingSecret, routes.caConfigMap is needed." $routes.caConfigMap }}
        {{- else }}
        name: {{ include "fleetcall.name" $ }}-ca
        {{- end }}
{{- end }}
{{- end }}
{{- end }}
