import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";
import { conformanceSuite } from "./suite.ts";

const python = `${await packageEnvironment()}/python`;

conformanceSuite(async (settings) => ({
  argv: [python, "test/conformance/device.py", settings, "WithCoroutines"],
  env: PACKAGE_PATH,
}));
