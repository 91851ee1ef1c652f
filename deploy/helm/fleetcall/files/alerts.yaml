groups:
  - name: fleetcall
    rules:
      # absent() also covers processes that cannot be scraped, and those that are no longer targets.
      - alert: FleetcallNoDispatcher
        expr: absent(fleetcall_ready{role="dispatcher"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No dispatcher is up and ready, so devices cannot attach and no new caller gets through.
      - alert: FleetcallNoRegistry
        expr: absent(fleetcall_ready{role="registry"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No registry is up and ready, so devices cannot be found or listed.
      - alert: FleetcallNoGateway
        expr: absent(fleetcall_ready{role="gateway"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No gateway is up and ready, so MCP hosts and the console cannot connect.
      - alert: FleetcallLostNats
        expr: fleetcall_nats_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no connection to NATS, so it reaches only its own devices."
      - alert: FleetcallCannotStore
        expr: min_over_time(fleetcall_queue_depth{queue=~"unstored_.*"}[2m]) > 100
        labels: { severity: critical }
        annotations:
          summary: "Writes wait in {{ $labels.queue }} on {{ $labels.instance }}. Check JetStream and its disks."
      - alert: FleetcallStoreFilling
        expr: max by (stream) (fleetcall_store_bytes{stream!~"events|audit|started"} / fleetcall_store_budget_bytes) > 0.6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The stream {{ $labels.stream }} is near its budget, where writes are refused. See fleetcall storage."
      - alert: FleetcallSilentDevices
        expr: sum(rate(fleetcall_calls_total{outcome=~"unknown|unreachable"}[5m])) / sum(rate(fleetcall_calls_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: More than 5% of calls get no answer from their device.
      - alert: FleetcallDevicesLeft
        expr: sum(fleetcall_attached_devices) < 0.8 * sum(fleetcall_attached_devices offset 15m)
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: A fifth of the devices that were attached 15 minutes ago are gone.
      - alert: FleetcallFiringApart
        expr: histogram_quantile(0.9, sum by (le) (rate(fleetcall_fire_spread_seconds_bucket[15m]))) > 0.1
        labels: { severity: warning }
        annotations:
          summary: Timed calls start more than 100 ms apart.
      - alert: FleetcallDroppingRecords
        expr: increase(fleetcall_dropped_events_total[10m]) > 0 or increase(fleetcall_dropped_audit_records_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Events or audit records were dropped at {{ $labels.instance }}."
      - alert: FleetcallStopNotStored
        expr: max(fleetcall_queue_depth{queue="unstored_stops"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An emergency stop is in force but not stored. Restore storage before you restart the services.
      - alert: FleetcallUpgradeUnfinished
        expr: max(fleetcall_outdated_services) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Services of 0.1.0 still run beside newer ones, so stops do not latch everywhere. Finish the upgrade.
