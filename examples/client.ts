// Finds, calls and accounts for the devices of "fleetcall simulate". Start it with: npx tsx examples/client.ts
import { connect } from "fleetcall";

const fleet = connect();

const robots = await fleet.discover("device(category:robot)");
console.log(`${robots.matched} robots`);

const reading = await fleet.invoke("device(sensor-001).function(get_reading)");
console.log(reading.success ? reading.result : reading.error.message);

const { correlation_id } = await fleet.broadcast(
  "device(category:phone).function(set_flashlight)",
  { on: true },
  { where: "seat_row == row", bindings: { row: 0 }, fireInMs: 500, onLate: "fire" },
);
const { counts } = await fleet.awaitReplies(correlation_id);
console.log(counts);

await fleet.close();
