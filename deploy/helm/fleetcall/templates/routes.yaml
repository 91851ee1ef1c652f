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
  # The API's defaults are written out, so that a diff with the stored route is empty.
  parentRefs:
    {{- range $routes.parentRefs }}
    - {{ mergeOverwrite (dict "group" "gateway.networking.k8s.io" "kind" "Gateway") . | toJson }}
    {{- end }}
  hostnames: [{{ get $routes $key | required (printf "routes.%s is needed." $key) | quote }}]
  rules:
    {{- if eq $role "dispatcher" }}
    - matches: [{ path: { type: PathPrefix, value: / }, headers: [{ type: Exact, name: upgrade, value: websocket }] }]
      backendRefs: [{ group: "", kind: Service, weight: 1, name: {{ $service }}, port: 7480 }]
      timeouts: { request: 0s, backendRequest: 0s }
    {{- end }}
    - matches: [{ path: { type: PathPrefix, value: / } }]
      backendRefs: [{ group: "", kind: Service, weight: 1, name: {{ $service }}, port: {{ get (include "fleetcall.ports" $ | fromYaml) $role }} }]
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
