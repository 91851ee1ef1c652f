{{/* The variables of one role that are not secret. Takes the root and the role. */}}
{{- define "fleetcall.settings" -}}
{{- $root := first . -}}
{{- $role := last . -}}
{{- $values := $root.Values -}}
{{- $name := include "fleetcall.name" $root -}}
{{- $external := $values.nats.external -}}
{{- /* "::" takes IPv4 too. With it, a registry of 0.1 would announce 127.0.0.1. */ -}}
FLEETCALL_HOST: {{ regexMatch `^v?0\.1\.\d+$` (include "fleetcall.imageTag" $root) | ternary "0.0.0.0" "::" | quote }}
FLEETCALL_PORT: {{ get (include "fleetcall.ports" $root | fromYaml) $role | toString | quote }}
FLEETCALL_MONITOR_PORT: "9464"
FLEETCALL_DRAIN_TIME: {{ $values.shutdown.drainSeconds }}s
{{- if $values.tls.enabled }}
FLEETCALL_TLS_CERT: /etc/fleetcall/tls/tls.crt
FLEETCALL_TLS_KEY: /etc/fleetcall/tls/tls.key
FLEETCALL_TLS_CA: /etc/fleetcall/tls/ca.crt
{{- if $values.tls.clientCaSecret }}
FLEETCALL_TLS_CLIENT_CA: /etc/fleetcall/client-ca/ca.crt
{{- end }}
{{- else }}
FLEETCALL_INSECURE: "true"
{{- end }}

{{- if eq $role "gateway" }}
FLEETCALL_DISPATCHER_URL: {{ $values.tls.enabled | ternary "https" "http" }}://{{ $name }}-dispatcher.{{ $root.Release.Namespace }}.svc:7470
{{- $own := printf "%s-gateway" $name }}
{{- $inNamespace := printf "%s.%s" $own $root.Release.Namespace }}
FLEETCALL_ALLOWED_HOSTS: {{ list $own $inNamespace (print $inNamespace ".svc") (print $inNamespace ".svc.cluster.local") $values.routes.gatewayHostname | compact | join "," }}
{{- else if $external.url }}
FLEETCALL_NATS_URL: {{ $external.url | quote }}
FLEETCALL_REPLICAS: {{ $external.replicas | quote }}
{{- if $values.nats.existingSecret }}
FLEETCALL_NATS_USER: {{ $values.nats.user | quote }}
{{- end }}
{{- if $external.credsSecret }}
FLEETCALL_NATS_CREDS: /etc/fleetcall/nats-creds/nats.creds
{{- end }}
{{- if $external.caSecret }}
FLEETCALL_NATS_CA: /etc/fleetcall/nats-ca/ca.crt
{{- end }}
{{- if $external.nkeySecret }}
FLEETCALL_NATS_NKEY: /etc/fleetcall/nats-nkey/nats.nk
{{- end }}
{{- if $external.certSecret }}
FLEETCALL_NATS_CERT: /etc/fleetcall/nats-cert/tls.crt
FLEETCALL_NATS_KEY: /etc/fleetcall/nats-cert/tls.key
{{- end }}
{{- if $external.tlsFirst }}
FLEETCALL_NATS_TLS_FIRST: "true"
{{- end }}
{{- with $external.domain }}
FLEETCALL_NATS_DOMAIN: {{ quote . }}
{{- end }}
{{- else }}
{{- $scheme := $values.tls.enabled | ternary "tls://" "nats://" }}
FLEETCALL_NATS_URL: {{ $scheme }}{{ include "fleetcall.natsHosts" $root | replace "," (print ":4222," $scheme) }}:4222
FLEETCALL_NATS_USER: {{ $values.nats.user | quote }}
FLEETCALL_REPLICAS: {{ $values.nats.replicas | quote }}
{{- if $values.tls.enabled }}
FLEETCALL_NATS_CA: /etc/fleetcall/tls/ca.crt
{{- end }}
{{- end }}

{{- if and $values.routes.enabled (eq $role "registry") }}
FLEETCALL_PUBLIC_URL: https://{{ $values.routes.apiHostname }}
FLEETCALL_PUBLIC_GATEWAY_URL: https://{{ $values.routes.gatewayHostname }}
FLEETCALL_PUBLIC_FINGERPRINT: none
{{- end }}
{{- end }}

{{/* The same variables with `env` laid over them, as JSON. Every value is a string. */}}
{{- define "fleetcall.env" -}}
{{- $env := include "fleetcall.settings" . | fromYaml }}
{{- range $name, $value := (first .).Values.env }}
{{- $_ := set $env $name (include "fleetcall.text" $value) }}
{{- end }}
{{- toJson $env }}
{{- end }}

{{/* The secrets that one role has as files, by the folder that they are in. */}}
{{- define "fleetcall.secretFolders" -}}
{{- $values := (first .).Values -}}
{{- if $values.tls.enabled }}
tls: {{ include "fleetcall.tlsSecret" (first .) }}
{{- with $values.tls.clientCaSecret }}
client-ca: {{ . }}
{{- end }}
{{- end }}
{{- if ne (last .) "gateway" }}
{{- range $kind := list "creds" "nkey" "ca" "cert" }}
{{- with get $values.nats.external (print $kind "Secret") }}
nats-{{ $kind }}: {{ . }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
