// Runs a plant of real edge agents from dist/, outside jest's slow VM. Arguments: the URL, the token and how many.
import { startDevice } from "fleetcall/edge";

const [url, token, count] = process.argv.slice(2);
const devices = [];
const tried = new Set();
const ran = [];

function definitionOf(n) {
  const kind = ["pump", "sensor", "sensor", "sensor", "lamp"][n % 5];
  const id = `${kind}-${String(n).padStart(5, "0")}`;
  const noted = (name, handler) => ({ handler: (params) => (ran.push(`${id} ${name}`), handler(params)) });
  // One in a hundred fails its first calibration.
  const calibrate = () => {
    if (n % 100 === 1 && tried.size < tried.add(n).size) throw new Error(`probe ${n} is cold`);
    return { offset: n / 1000 };
  };
  const functions = {
    pump: {},
    sensor: {
      read: { labels: { direction: "read" }, handler: () => ({ bar: ((n * 7919) % 10_000) / 1000 }) },
      vent: noted("vent", () => ({ vented: true })),
      calibrate: noted("calibrate", calibrate),
    },
    lamp: { dim: noted("dim", (params) => params) },
  }[kind];
  const status = kind === "pump" ? { hours: (n * 104_729) % 50_021 } : { battery: n % 100 };
  const labels = { line: `line-${n % 8}`, location: `hall-${n % 40}` };
  return { id, identity: { device_type: kind }, labels, status, functions, events: { jam: {}, tick: {} } };
}

let next = 0;
async function startMore() {
  while (next < Number(count)) {
    const n = next++;
    devices[n] = await startDevice(definitionOf(n), { url, token, onConnection() {} });
  }
}

process.on("disconnect", () => process.exit());
process.on("message", () => process.send(ran.splice(0)));
await Promise.all(Array.from({ length: 200 }, startMore));
for (const device of devices) device.emit("tick", {});
for (let times = 0; times < 9; times++) devices[4005].emit("jam", {});
process.send("ready");
