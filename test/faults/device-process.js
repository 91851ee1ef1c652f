// Real edge agents that write down each execution before anything else, so that the count outlives a kill.
import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Ledger } from "../../dist/edge-agent/calls/ledger.js";
import { startDevice } from "../../dist/edge-agent/index.js";

const { urls, token, ids, executions, forgetful } = JSON.parse(process.argv[2]);
if (forgetful) Ledger.prototype.mayHaveEnded = () => false;

async function count({ call }, { device }) {
  appendFileSync(executions, `${call} ${device.id}\n`);
  if (call % 5 === 0) await sleep(100);
  if (call % 23 === 0) throw new Error(`failure ${Math.random()}`);
  return { call, proof: Math.random() };
}

function start(id, serial) {
  let ticks = 0;
  const tick = { everyMs: 200, run: (device) => device.emit("tick", { life: process.pid, number: ++ticks }) };
  const definition = {
    id,
    status: { serial },
    functions: { count: { handler: count } },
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
