const inLog = (name: string) => `fleetcall.default.${name}.`;
const inBucket = (name: string) => `$KV.fleetcall_${name}.`;

/** How the subject of each kind of write begins. */
export const WRITES = {
  operation: inLog("operation"),
  started: inLog("started"),
  events: inLog("events"),
  audit: inLog("audit"),
  messages: inLog("messages"),
  unfinished: inBucket("unfinished"),
  schedules: inBucket("schedules"),
  devices: inBucket("devices"),
  tokens: inBucket("tokens"),
  guards: inBucket("guards"),
  state: inBucket("state"),
  rooms: inBucket("rooms"),
};
