import { connect, type Fleet } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { bigintsAsText } from "../../core/json.ts";
import type { InputSchema } from "./arguments.ts";
import { declareTools } from "./catalog.ts";

export { INSTRUCTIONS as instructions } from "./catalog.ts";

export interface FleetTool {
  name: string;
  description: string;
  /** JSON Schema. */
  inputSchema: InputSchema;
  /** Never rejects: a refusal is an answer with `error`. An integer that a `number` would round is given as text. */
  execute: (args: unknown, options?: { signal?: AbortSignal }) => Promise<Record<string, unknown>>;
}

export interface FleetToolOptions {
  /** Leaves out `cancel` and `schedule`, and calls only functions labelled `direction:read`. */
  readOnly?: boolean;
}

/** The tools of the MCP server as plain objects, for any agent framework. With no `fleet`, it uses `connect()`. */
export function fleetTools(fleet?: Fleet, options: FleetToolOptions = {}): FleetTool[] {
  const { readOnly = false, ...unknown } = options;
  // A misspelt `readOnly` must not hand out the tools that write.
  if (typeof readOnly !== "boolean" || Object.keys(unknown).length > 0) {
    throw new FleetError("invalid_argument", "The one option of fleetTools is readOnly, which is true or false.");
  }
  const client = fleet ?? connect({ exactIntegers: true });
  return declareTools({ readOnly }).map((tool) => ({
    name: tool.name,
    description: tool.description,
    inputSchema: tool.inputSchema,
    async execute(args, { signal } = {}) {
      const { answer } = await tool.run(args, { fleet: client, signal });
      return bigintsAsText(answer) as Record<string, unknown>;
    },
  }));
}
