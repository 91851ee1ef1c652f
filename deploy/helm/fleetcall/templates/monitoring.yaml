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
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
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
