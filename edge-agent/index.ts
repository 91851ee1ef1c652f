import { Agent } from "./agent.ts";
import type { Device, DeviceDefinition, EventDefinitions } from "./definition.ts";
import { nodePlatform } from "./node-platform.ts";
import type { DeviceOptions } from "./options.ts";

export * from "./exports.ts";

/**
 * Puts a device on the fleet, and keeps it there until it is stopped. Once this resolves, every client can find and
 * call it. It keeps trying while the control plane is away, and rejects if the definition or the token is refused.
 */
export async function startDevice<Events extends EventDefinitions = Record<never, never>>(
  definition: DeviceDefinition<Events>,
  options: DeviceOptions = {},
): Promise<Device<Events>> {
  return Agent.start(definition, options, await nodePlatform(options));
}
