{{- $monitoring := .Values.monitoring }}
{{- $metadata := include "fleetcall.metadata" (list . "monitoring") | fromYaml }}
{{- $_ := merge $metadata.labels $monitoring.labels }}
{{- if $monitoring.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{ toJson $metadata }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: fleetcall
      app.kubernetes.io/instance: {{ quote .Release.Name }}
  endpoints: [{ port: monitor, path: /metrics }]
{{- end }}
{{- if $monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{ toJson $metadata }}
{{- $alerts := .Files.Get "files/alerts.yaml" | fromYaml }}
{{- /* Another release's pods must not hide that these are down. Only the ServiceMonitor's labels are known. */}}
{{- if $monitoring.serviceMonitor }}
{{- $own := printf `namespace=%q,service=~"%s-(dispatcher|registry|gateway)"` .Release.Namespace (include "fleetcall.name" .) }}
{{- range (first $alerts.groups).rules }}
{{- $_ := set . "expr" (regexReplaceAll `(fleetcall_\w+)(?:\{([^}]*)\})?` .expr (print "${1}{" $own ",${2}}") | replace ",}" "}") }}
{{- $_ := merge .labels (dict "namespace" $.Release.Namespace "release" $.Release.Name) }}
{{- end }}
{{- end }}
spec: {{- toYaml $alerts | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboard }}
{{- $_ := set $metadata.labels "grafana_dashboard" "1" }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{ toJson $metadata }}
data:
  fleetcall.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
