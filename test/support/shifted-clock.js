// Loaded into a service with --import. Its wall clock is then ahead by the milliseconds in the file CLOCK_SHIFT.
import { readFileSync } from "node:fs";

const realNow = Date.now;
const read = () => Number(readFileSync(process.env.CLOCK_SHIFT, "utf8"));
let shiftMs = read();
setInterval(() => (shiftMs = read() || shiftMs), 20).unref();
Date.now = () => realNow() + shiftMs;
