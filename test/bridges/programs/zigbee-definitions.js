// Prints every device definition, as Zigbee2MQTT would list it.
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const { prepareDefinition } = require("zigbee-herdsman-converters");

const definitions = require("zigbee-herdsman-converters/devices/index").default.map((given) => {
  const { vendor, model, description, exposes } = prepareDefinition(given);
  return {
    vendor,
    model,
    description,
    exposes: Array.isArray(exposes) ? exposes : exposes({ isDummyDevice: true }, {}),
  };
});
process.stdout.write(JSON.stringify(definitions));
