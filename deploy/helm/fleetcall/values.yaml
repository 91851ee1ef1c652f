image:
  # No image is published. Build deploy/Dockerfile and push it to a registry of yours.
  repository: fleetcall
  # Empty means the chart's appVersion. Quote a tag such as 1.10 or 0123, which YAML would read as another number.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# With autoscaling, `replicas` is the least number.
dispatcher:
  replicas: 2
  resources:
    requests: { cpu: 500m, memory: 512Mi }
    limits: { memory: 2Gi }
  autoscaling: { enabled: true, maxReplicas: 8, cpuPercent: 70 }
registry:
  replicas: 2
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 1Gi }
  autoscaling: { enabled: false, maxReplicas: 4, cpuPercent: 70 }
gateway:
  replicas: 2
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
  autoscaling: { enabled: false, maxReplicas: 4, cpuPercent: 70 }

# Variables for all three roles, such as FLEETCALL_KEEP_EVENTS or OTEL_EXPORTER_OTLP_ENDPOINT. See docs/settings.md.
env:
  FLEETCALL_CONNECTION_AGE: 1h

shutdown:
  # How long a pod goes on serving while it is taken out of its Service.
  preStopSeconds: 5
  # How long it then has to move its devices and finish its calls. The grace period follows from these two.
  drainSeconds: 20

# Secrets that are not named below are generated once, and kept by upgrades and by uninstall.
# `helm template` and Argo CD cannot look them up, so they refuse to generate any unless this is true.
# Every such render then has new secrets. Never apply one to a release that runs.
allowNewSecrets: false

adminToken:
  # With the key admin-token, and previous-admin-token while you change it.
  existingSecret: ""

tls:
  # TLS for the three roles and the bundled NATS. Turn it off only under a mesh that brings its own.
  enabled: true
  # With tls.crt, tls.key and ca.crt from a private authority, for server and client use. See docs/deploy.md for its names.
  existingSecret: ""
  # With ca.crt. Every client must then show a certificate from it. It must include the authority of the certificate above.
  clientCaSecret: ""

nats:
  # With the key nats-password, of letters and digits. For an outside NATS it is optional.
  existingSecret: ""
  user: fleetcall
  image: nats:2.14.11
  # Helm cannot change these two in place, and its error says what to do.
  replicas: 3
  storage: { size: 20Gi, className: "" }
  resources:
    requests: { cpu: 500m, memory: 1Gi }
    limits: { memory: 2Gi }
  # Makes NATS read a renewed certificate. It runs only with TLS.
  reloader:
    enabled: true
    image: natsio/nats-server-config-reloader:0.23.0
    resources:
      requests: { cpu: 10m, memory: 16Mi }
      limits: { memory: 64Mi }
  external:
    # Such as tls://nats.example.com:4222. It takes the place of the bundled NATS.
    url: ""
    # How many of its nodes keep each stream. A lower number does not change the streams that exist.
    replicas: 3
    # With the key nats.creds.
    credsSecret: ""
    # With the key ca.crt.
    caSecret: ""
    # With the key nats.nk, the seed of a user's nkey.
    nkeySecret: ""
    # With tls.crt and tls.key, for a NATS that asks for a client certificate.
    certSecret: ""
    # For servers with handshake_first.
    tlsFirst: false
    # The JetStream domain that holds the data, as when the URL is that of a leaf node.
    domain: ""

# Runs no dispatcher, registry or gateway, as a restore needs.
natsOnly: false

service:
  # Of the dispatchers' port 7470. Gateways then speak HTTP/2 to it, over TLS if the pods have TLS.
  # Set it to https if the pods have both TLS and a mesh's sidecars, which would expect cleartext.
  appProtocol: kubernetes.io/h2c
  # On a cluster with one address family, this gives that one.
  ipFamilyPolicy: PreferDualStack

routes:
  # Gateway API routes. The Gateway must end TLS and speak HTTP/2 to the dispatchers.
  enabled: false
  parentRefs: []
  # For devices and clients.
  apiHostname: ""
  # For MCP and browsers.
  gatewayHostname: ""
  # With tls.existingSecret: a ConfigMap with its ca.crt, by which the Gateway checks the pods.
  caConfigMap: ""

networkPolicy:
  enabled: true
  # Who may reach the dispatchers and the gateway. Empty means anyone.
  from: []
  # Who may read the metrics. Empty means anyone.
  monitorFrom: []

monitoring:
  # These two need the Prometheus operator.
  serviceMonitor: false
  rules: false
  # A ConfigMap with the label grafana_dashboard.
  dashboard: false
  labels: {}

nodeSelector: {}
tolerations: []
podAnnotations: {}
