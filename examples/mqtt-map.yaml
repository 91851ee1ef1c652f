# For `fleetcall bridge mqtt --broker URL --map examples/mqtt-map.yaml`.
devices:
  - id: pump-1
    name: Irrigation pump
    labels: { category: switch, location: greenhouse }
    availability: greenhouse/pump/online
    status:
      state: { topic: greenhouse/pump/state, field: relay, on: "ON", off: "OFF", set_topic: greenhouse/pump/relay }
      speed:
        topic: greenhouse/pump/state
        field: motor.rpm
        min: 0
        max: 3000
        tolerance: 20
        set_topic: greenhouse/pump/command
        set_payload: { rpm: "{{value}}" }
    events:
      alarm: { topic: greenhouse/pump/alarm, description: The pump has run dry or is too hot. }
    functions:
      estop:
        topic: greenhouse/pump/relay
        payload: "OFF"
        confirm: { state: false }
      announce:
        description: Shows a line on the pump's display.
        params: { type: object, properties: { line: { type: string } }, required: [line] }
        topic: greenhouse/pump/display
        payload: { text: "{{line}}" }

  - id: soil-1
    offline_after: 10m
    status:
      moisture: greenhouse/soil/1
