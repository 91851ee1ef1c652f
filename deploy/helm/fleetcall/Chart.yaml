apiVersion: v2
name: fleetcall
description: The fleetcall control plane, with NATS JetStream.
type: application
version: 0.2.0
appVersion: 0.2.0
# For the sleep action of preStop.
kubeVersion: ">=1.30.0-0"
