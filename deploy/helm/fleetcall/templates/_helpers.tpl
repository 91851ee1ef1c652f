{{- define "fleetcall.name" -}}
{{- (contains "fleetcall" .Release.Name | ternary .Release.Name (printf "%s-fleetcall" .Release.Name)) | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{- define "fleetcall.ports" -}}
dispatcher: 7470
registry: 7471
gateway: 7472
{{- end }}

{{/* A string, number or boolean as text. toString would write a million as 1e+06. */}}
{{- define "fleetcall.text" -}}
{{- kindIs "string" . | ternary . (toJson .) -}}
{{- end }}

{{- define "fleetcall.imageTag" -}}
{{- kindIs "invalid" .Values.image.tag | ternary "" (include "fleetcall.text" .Values.image.tag) | default .Chart.AppVersion -}}
{{- end }}

{{/* These three take the root and a component. */}}
{{- define "fleetcall.selector" -}}
app.kubernetes.io/name: fleetcall
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "fleetcall.metadata" -}}
{{- $root := first . -}}
name: {{ include "fleetcall.name" $root }}-{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "fleetcall.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- define "fleetcall.pod" -}}
{{- $root := first . -}}
automountServiceAccountToken: false
# A Service's variables could pass for settings, such as FLEETCALL_PORT.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile: { type: RuntimeDefault }
{{- /* The API server drops an empty list or map, which a diff would then show for ever. */}}
{{- with $root.Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with $root.Values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $root.Values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
topologySpreadConstraints:
{{- range $key := list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - maxSkew: 1
    topologyKey: {{ $key }}
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "fleetcall.selector" $ | nindent 8 }}
{{- end }}
{{- end }}

{{- define "fleetcall.containerSecurity" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: { drop: [ALL] }
{{- end }}

{{- define "fleetcall.tlsSecret" -}}
{{- .Values.tls.existingSecret | default (printf "%s-tls" (include "fleetcall.name" .)) -}}
{{- end }}

{{- define "fleetcall.adminSecret" -}}
{{- .Values.adminToken.existingSecret | default (printf "%s-secrets" (include "fleetcall.name" .)) -}}
{{- end }}

{{- define "fleetcall.natsPassword" -}}
secretKeyRef:
  name: {{ .Values.nats.existingSecret | default (printf "%s-secrets" (include "fleetcall.name" .)) }}
  key: nats-password
{{- end }}

{{/* The names of the bundled NATS pods, with commas between. */}}
{{- define "fleetcall.natsHosts" -}}
{{- $name := printf "%s-nats" (include "fleetcall.name" .) -}}
{{- range $at := until (int .Values.nats.replicas) -}}
{{ if $at }},{{ end }}{{ $name }}-{{ $at }}.{{ $name }}.{{ $.Release.Namespace }}.svc
{{- end -}}
{{- end }}
