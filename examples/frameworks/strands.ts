// A Strands agent that drives the fleet.
import { Agent, type JSONValue, type Model, tool } from "@strands-agents/sdk";
import type { Fleet } from "fleetcall";
import { fleetTools, instructions } from "fleetcall/tools";

export async function askStrands(model: Model, fleet: Fleet, task: string): Promise<string> {
  const tools = fleetTools(fleet).map(({ name, description, inputSchema, execute }) =>
    tool({
      name,
      description,
      inputSchema,
      callback: (args, { cancelSignal }) => execute(args, { signal: cancelSignal }) as Promise<JSONValue>,
    }),
  );
  const agent = new Agent({ model, tools, systemPrompt: instructions, printer: false });
  return String(await agent.invoke(task, { limits: { turns: 10 } }));
}
