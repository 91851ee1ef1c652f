// Watches every sensor, and raises an alert when one gets too hot. Start it with: fleetcall run examples/monitor.ts
import { defineDevice, event, rpc } from "fleetcall/edge";
import { z } from "zod";

const LIMIT_CELSIUS = 30;
const KEPT = 100;

const reading = z.object({ celsius: z.number() });
const sample = reading.extend({ sensor: z.string(), ts: z.number() });
type Sample = z.infer<typeof sample>;

const readings: Sample[] = [];
const alerts: Sample[] = [];
/** A sensor raises one alert, and no other until it has cooled down. */
const hot = new Set<string>();

function remember(history: Sample[], latest: Sample): void {
  history.push(latest);
  if (history.length > KEPT) history.shift();
}

export default defineDevice({
  id: "monitor-1",
  identity: { device_type: "monitor" },
  labels: { category: "monitor" },
  status: () => ({ hot_sensors: hot.size }),
  functions: {
    get_history: rpc({
      description: "List the latest readings and alerts, oldest first.",
      labels: { direction: "read" },
      params: z.object({ last: z.int().min(1).max(KEPT).default(10) }),
      handler: ({ last }) => ({ readings: readings.slice(-last), alerts: alerts.slice(-last) }),
    }),
  },
  events: {
    alert_raised: event({
      description: "A sensor has become too hot.",
      labels: { safety: "critical" },
      payload: sample,
    }),
  },
  on: {
    // This also hears the sensors that join later.
    "device(category:sensor).event(reading)": ({ device_id: sensor, payload, ts }, device) => {
      const latest = { sensor, celsius: reading.parse(payload).celsius, ts };
      remember(readings, latest);
      if (latest.celsius <= LIMIT_CELSIUS) hot.delete(sensor);
      else if (!hot.has(sensor)) {
        hot.add(sensor);
        remember(alerts, latest);
        device.emit("alert_raised", latest);
      }
    },
  },
});
