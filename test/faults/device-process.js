// Real edge agents that write down each execution before anything else, so that the count outlives a kill.
import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

const { edge, urls, token, ids, executions, tickMs, forgetful } = JSON.parse(process.argv[2]);
const { startDevice } = await import(`${edge}/index.js`);
if (forgetful) {
  const { Ledger } = await import(`${edge}/calls/ledger.js`);
  Ledger.prototype.knows = Ledger.prototype.mayHaveEnded = () => false;
}

async function count({ call, scheduled }, { device, correlationId }) {
  appendFileSync(executions, `${call} ${device.id} ${process.pid}${scheduled ? ` ${correlationId}` : ""}\n`);
  if (call % 5 === 0) await sleep(100);
  if (call % 23 === 0) throw new Error(`failure ${Math.random()}`);
  return { call, proof: Math.random() };
}

function start(id, serial) {
  let ticks = 0;
  const tick = { everyMs: tickMs, run: (device) => device.emit("tick", { life: process.pid, number: ++ticks }) };
  const definition = {
    id,
    status: { serial },
    functions: { count: { handler: count }, estop: { handler: () => process.pid } },
    events: { tick: {} },
    periodic: { tick },
  };
  return startDevice(definition, {
    url: urls,
    token,
    transport: serial % 2 ? "websocket" : "http2",
    onConnection() {},
  });
}

process.on("disconnect", () => process.exit());
await Promise.all(ids.map(start));
process.send("ready");
