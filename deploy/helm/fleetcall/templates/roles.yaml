{{- $service := .Values.service | default dict }}
{{- range $role, $port := include "fleetcall.ports" . | fromYaml }}
{{- $own := get $.Values $role }}
{{- $context := list $ $role }}
{{- $folders := include "fleetcall.secretFolders" $context | fromYaml }}
{{- $scaling := dict }}
{{- if not $.Values.natsOnly }}
{{- $scaling = include "fleetcall.scaling" $context | fromYaml }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "fleetcall.metadata" $context | nindent 2 }}
  {{- if $scaling.held }}
  annotations: { fleetcall/replicas: held }
  {{- end }}
spec:
  {{- if hasKey $scaling "replicas" }}
  replicas: {{ $scaling.replicas }}
  {{- end }}
  # A new pod is ready before an old one sends its devices away.
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "fleetcall.selector" $context | nindent 6 }}
  template:
    metadata:
      labels: {{- include "fleetcall.selector" $context | nindent 8 }}
      {{- with $.Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "fleetcall.pod" $context | nindent 6 }}
      # After its drain, a process takes up to 12 s for its last writes and traces.
      terminationGracePeriodSeconds: {{ add $.Values.shutdown.preStopSeconds $.Values.shutdown.drainSeconds 15 }}
      containers:
        - name: {{ $role }}
          image: {{ $.Values.image.repository }}:{{ include "fleetcall.imageTag" $ }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [serve, {{ $role }}]
          ports:
            - { name: api, containerPort: {{ $port }} }
            - { name: monitor, containerPort: 9464 }
          env:
            {{- range $name, $value := include "fleetcall.env" $context | fromJson }}
            - { name: {{ $name }}, value: {{ quote $value }} }
            {{- end }}
            {{- if ne $role "gateway" }}
            {{- if not $.Values.env.FLEETCALL_ADVERTISE_HOST }}
            - name: FLEETCALL_ADVERTISE_HOST
              valueFrom: { fieldRef: { apiVersion: v1, fieldPath: status.podIP } }
            {{- end }}
            - name: FLEETCALL_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: {{ include "fleetcall.adminSecret" $ }}, key: admin-token }
            {{- if and $.Values.adminToken.existingSecret (not $.Values.env.FLEETCALL_PREVIOUS_ADMIN_TOKEN) }}
            - name: FLEETCALL_PREVIOUS_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: {{ include "fleetcall.adminSecret" $ }}, key: previous-admin-token, optional: true }
            {{- end }}
            {{- if or (not $.Values.nats.external.url) $.Values.nats.existingSecret }}
            - name: FLEETCALL_NATS_PASSWORD
              valueFrom: {{- include "fleetcall.natsPassword" $ | nindent 16 }}
            {{- end }}
            {{- end }}
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: monitor }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            preStop:
              sleep: { seconds: {{ $.Values.shutdown.preStopSeconds }} }
          resources: {{ toJson $own.resources }}
          securityContext: {{- include "fleetcall.containerSecurity" $ | nindent 12 }}
          {{- if $folders }}
          volumeMounts:
            {{- range $folder, $_ := $folders }}
            - { name: {{ $folder }}, mountPath: /etc/fleetcall/{{ $folder }}, readOnly: true }
            {{- end }}
      volumes:
        {{- range $folder, $secret := $folders }}
        - { name: {{ $folder }}, secret: { secretName: {{ $secret }}, defaultMode: 288 } }
        {{- end }}
          {{- end }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  ipFamilyPolicy: {{ $service.ipFamilyPolicy | default "PreferDualStack" }}
  selector: {{- include "fleetcall.selector" $context | nindent 4 }}
  ports:
    - name: api
      port: {{ $port }}
      targetPort: api
    {{- if ne $role "dispatcher" }}
      appProtocol: {{ $.Values.tls.enabled | ternary "https" (eq $role "gateway" | ternary "http" "kubernetes.io/h2c") }}
    {{- else }}
      # Gateways take HTTP/2 from this and TLS from the BackendTLSPolicy. With "https", Istio speaks HTTP/1.1.
      appProtocol: {{ $service.appProtocol | default "kubernetes.io/h2c" }}
    # The same port under another protocol, since a proxy cannot upgrade HTTP/2 to a WebSocket.
    - name: websocket
      port: 7480
      targetPort: api
      appProtocol: kubernetes.io/{{ $.Values.tls.enabled | ternary "wss" "ws" }}
    {{- end }}
    - { name: monitor, port: 9464, targetPort: monitor }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "fleetcall.selector" $context | nindent 6 }}
{{- if $scaling.max }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- include "fleetcall.metadata" $context | nindent 2 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ include "fleetcall.name" $ }}-{{ $role }} }
  minReplicas: {{ $scaling.min }}
  maxReplicas: {{ $scaling.max }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: {{ $own.autoscaling.cpuPercent }} }
  # Each pod that goes moves its devices, so they go slowly.
  behavior:
    scaleDown:
      stabilizationWindowSeconds: 600
      policies: [{ type: Pods, value: 1, periodSeconds: 300 }]
{{- end }}
{{- end }}
