{{/* For nats-server, 0.0.0.0 means IPv4 and IPv6, while "::" fails on a kernel without IPv6. */}}
{{- define "fleetcall.natsConfig" -}}
{{- $tls := `cert_file: "/etc/nats-tls/tls.crt", key_file: "/etc/nats-tls/tls.key", ca_file: "/etc/nats-tls/ca.crt", timeout: 10` -}}
server_name: $POD_NAME
listen: "0.0.0.0:4222"
http: "0.0.0.0:8222"
authorization { user: {{ quote .Values.nats.user }}, password: $QUOTED_PASSWORD, timeout: 10 }
jetstream { store_dir: "/data", sync_interval: always }
{{- if .Values.tls.enabled }}
tls { {{ $tls }} }
{{- end }}
{{- if gt (int .Values.nats.replicas) 1 }}
cluster {
  name: fleetcall
  listen: "0.0.0.0:6222"
  no_advertise: true
  authorization { user: route, password: $QUOTED_PASSWORD, timeout: 10 }
  routes: [{{ range $at := until (int .Values.nats.replicas) }}{{ if $at }}, {{ end }}$ROUTE_{{ $at }}{{ end }}]
  {{- if .Values.tls.enabled }}
  tls { {{ $tls }} }
  {{- end }}
}
{{- end }}
{{- end }}

{{- if not .Values.nats.external.url }}
{{- $context := list . "nats" }}
{{- $name := printf "%s-nats" (include "fleetcall.name" .) }}
{{- /* `--reuse-values` from 0.1.0 gives none of the values that came later. */}}
{{- $reloader := .Values.nats.reloader | default dict }}
{{- $reloads := and .Values.tls.enabled (dig "enabled" true $reloader) }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
data:
  nats.conf: | {{- include "fleetcall.natsConfig" . | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  clusterIP: None
  # The nodes must find one another before any is ready.
  publishNotReadyAddresses: true
  selector: {{- include "fleetcall.selector" $context | nindent 4 }}
  ports:
    - { name: client, port: 4222 }
    - { name: cluster, port: 6222 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  serviceName: {{ $name }}
  replicas: {{ .Values.nats.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "fleetcall.selector" $context | nindent 6 }}
  template:
    metadata:
      labels: {{- include "fleetcall.selector" $context | nindent 8 }}
      annotations: {{ merge (dict "checksum/config" (include "fleetcall.natsConfig" . | sha256sum)) .Values.podAnnotations | toJson }}
    spec:
      {{- include "fleetcall.pod" $context | nindent 6 }}
      terminationGracePeriodSeconds: 60
      {{- if $reloads }}
      # The reloader signals nats-server, which it may do as the same user.
      shareProcessNamespace: true
      {{- end }}
      containers:
        - name: nats
          image: {{ .Values.nats.image }}
          # --pid is not in the configuration, which pods without that folder also read during an upgrade.
          args: [--config, /etc/nats/nats.conf, --pid, /var/run/nats/nats.pid]
          ports:
            - { name: client, containerPort: 4222 }
            - { name: cluster, containerPort: 6222 }
            - { name: status, containerPort: 8222 }
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { apiVersion: v1, fieldPath: metadata.name } }
            - name: PASSWORD
              valueFrom: {{- include "fleetcall.natsPassword" . | nindent 16 }}
            # nats-server reads a variable as configuration text, so the quotes are part of these values.
            - { name: QUOTED_PASSWORD, value: '"$(PASSWORD)"' }
            {{- range $at, $host := include "fleetcall.natsHosts" . | splitList "," }}
            - { name: ROUTE_{{ $at }}, value: '"nats://route:$(PASSWORD)@{{ $host }}:6222"' }
            {{- end }}
          livenessProbe:
            httpGet: { path: "/healthz?js-enabled-only=true", port: status }
            initialDelaySeconds: 30
            timeoutSeconds: 5
            failureThreshold: 12
          # Waits for this node's streams to catch up, so that an upgrade never has two nodes behind.
          readinessProbe:
            httpGet: { path: /healthz, port: status }
            timeoutSeconds: 5
          resources: {{ toJson .Values.nats.resources }}
          securityContext: {{- include "fleetcall.containerSecurity" . | nindent 12 }}
          volumeMounts:
            - { name: config, mountPath: /etc/nats, readOnly: true }
            - { name: data, mountPath: /data }
            - { name: pid, mountPath: /var/run/nats }
            {{- if .Values.tls.enabled }}
            - { name: tls, mountPath: /etc/nats-tls, readOnly: true }
            {{- end }}
        {{- if $reloads }}
        # nats-server reads a renewed certificate only when it gets SIGHUP.
        - name: reloader
          image: {{ $reloader.image | default "natsio/nats-server-config-reloader:0.23.0" }}
          args:
            - -pid
            - /var/run/nats/nats.pid
            {{- range list "nats/nats.conf" "nats-tls/tls.crt" "nats-tls/tls.key" "nats-tls/ca.crt" }}
            - -config
            - /etc/{{ . }}
            {{- end }}
          {{- with $reloader.resources }}
          resources: {{ toJson . }}
          {{- end }}
          securityContext: {{- include "fleetcall.containerSecurity" . | nindent 12 }}
          volumeMounts:
            - { name: config, mountPath: /etc/nats, readOnly: true }
            - { name: tls, mountPath: /etc/nats-tls, readOnly: true }
            - { name: pid, mountPath: /var/run/nats, readOnly: true }
        {{- end }}
      volumes:
        # In memory, since the cluster autoscaler does not move pods that use a node's disk.
        - { name: pid, emptyDir: { medium: Memory } }
        - { name: config, configMap: { name: {{ $name }} } }
        {{- if .Values.tls.enabled }}
        - { name: tls, secret: { secretName: {{ include "fleetcall.tlsSecret" . }}, defaultMode: 288 } }
        {{- end }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.nats.storage.className }}
        storageClassName: {{ . }}
        {{- end }}
        resources: { requests: { storage: {{ .Values.nats.storage.size }} } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "fleetcall.selector" $context | nindent 6 }}
{{- end }}
