import { describe } from "@jest/globals";
import { conformanceSuite } from "./suite.ts";

describe.each(["websocket", "http2"])("over %s", (transport) =>
  conformanceSuite(async (settings) => ({
    argv: [process.execPath, "test/conformance/device.js", settings],
    env: { FLEETCALL_TRANSPORT: transport },
  })),
);
