// The command is built twice: whole as `fleetcall`, and cut down as `fleetcall-edge` for the device package.

/** Defined by scripts/bundle-edge.js. */
declare const BUILT_FOR_DEVICES: true | undefined;

/** The device package has no control plane to start, and no esbuild. */
export const IS_DEVICE_PACKAGE = typeof BUILT_FOR_DEVICES !== "undefined";

export const COMMAND_NAME = IS_DEVICE_PACKAGE ? "fleetcall-edge" : "fleetcall";

export const DEVICE_COMMANDS = ["status", "run", "service", "join", "leave", "context", "scan", "whoami", "keys"];

/** Whether this build has a command that the whole one has. */
export const offers = (command: string): boolean => !IS_DEVICE_PACKAGE || DEVICE_COMMANDS.includes(command);
