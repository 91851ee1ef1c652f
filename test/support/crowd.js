// Runs many real edge agents from dist/, outside jest's slow VM. Arguments: the URL, the token and how many.
import { startDevice } from "fleetcall/edge";

const [url, token, count] = process.argv.slice(2);
const JAMMED = new Set([17, 2500, 4999]);
const TALKATIVE = 1234;

function stop(serial) {
  if (JAMMED.has(serial)) throw new Error(`brake ${serial} is jammed`);
  return serial === TALKATIVE ? { log: "0123456789".repeat(40_000) } : { stopped: true };
}

let next = 0;
async function startMore() {
  while (next < Number(count)) {
    const serial = next++;
    const id = `unit-${String(serial).padStart(4, "0")}`;
    const functions = { stop: { handler: () => stop(serial) }, serial: { handler: () => serial } };
    await startDevice({ id, labels: { serial: String(serial) }, functions }, { url, token, onConnection() {} });
  }
}

process.on("disconnect", () => process.exit());
await Promise.all(Array.from({ length: 200 }, startMore));
process.send("ready");
