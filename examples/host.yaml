# Makes a Linux host a device: fleetcall run host.yaml
# With no id, it has the name that the host joined with, or else the host's own.
identity:
  device_type: linux-host
labels:
  category: host

status:
  every: 10s
  run: [awk, '{ print "load=" $1 }', /proc/loadavg]

functions:
  uptime:
    description: How long the host has been up, in seconds.
    labels: { direction: read }
    run: [awk, '{ print "{\"seconds\": " $1 "}" }', /proc/uptime]
    output: json

  disk:
    description: The size and use of the file system that holds a path.
    labels: { direction: read }
    params:
      properties:
        path: { type: string, default: / }
    run: [df, --human-readable, "{{path}}"]

  service_status:
    description: Whether a systemd unit is active.
    labels: { direction: read }
    params:
      properties:
        unit: { type: string, pattern: "^[\\w@.-]+$" }
      required: [unit]
    run: [systemctl, is-active, "{{unit}}"]
    # These mean that it is not active, and that there is no such unit.
    ok_exit_codes: [0, 3, 4]
    timeout: 5s
