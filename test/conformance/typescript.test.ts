import { conformanceSuite } from "./suite.ts";

conformanceSuite(async (settings) => ({ argv: [process.execPath, "test/conformance/device.js", settings] }));
