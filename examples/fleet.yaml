# Start these devices with: fleetcall simulate --fleet examples/fleet.yaml
fleet:
  - id: pump-1
    identity: { device_type: pump }
    labels: { category: pump, location: Zürich/cellar }
    status: { availability: idle, battery: 80 }
    functions: &pump_functions
      - name: set_flow
        description: Set the flow, in litres a minute.
        labels: { direction: write }
        parameters:
          type: object
          properties:
            litres: { type: number, minimum: 0 }
          required: [litres]
    events:
      - name: ran_dry
        description: The pump has no water.
        labels: { safety: critical }

  - id: pump-2
    identity: { device_type: pump }
    labels: { category: [pump, spare], location: Zürich/roof }
    status: { availability: busy, battery: 15 }
    functions: *pump_functions
