// Runs an example with a model that makes the given tool calls: run.ts EXAMPLE TASK CALLS_AS_JSON
// The tests live outside this package and cannot import a framework, so they start this program.
import { connect } from "fleetcall";
import { scriptOf, type ToolCall } from "./script.ts";

const [example = "", task = "", calls = "[]"] = process.argv.slice(2);
const script = scriptOf(JSON.parse(calls) as ToolCall[]);
const fleet = connect();

const examples: Record<string, () => Promise<void>> = {
  async langchain() {
    const { askLangChain } = await import("../langchain.ts");
    const { ScriptedLangChainModel } = await import("./langchain.ts");
    console.log(await askLangChain(new ScriptedLangChainModel(script), fleet, task));
  },
  async strands() {
    const { askStrands } = await import("../strands.ts");
    const { ScriptedStrandsModel } = await import("./strands.ts");
    console.log(await askStrands(new ScriptedStrandsModel(script), fleet, task));
  },
  async "vercel-ai"() {
    const { askVercelAi } = await import("../vercel-ai.ts");
    const { scriptedVercelAiModel } = await import("./vercel-ai.ts");
    console.log(await askVercelAi(scriptedVercelAiModel(script), fleet, task));
  },
  /** Reacts to the last hour's alarms, up to one that says it is the last. */
  async "react-to-events"() {
    const { reactToEvents } = await import("../react-to-events.ts");
    const { scriptedVercelAiModel } = await import("./vercel-ai.ts");
    const alarms = fleet.subscribe("event(alarm)", { since: new Date(Date.now() - 3_600_000) });
    for await (const { batch, answer } of reactToEvents(scriptedVercelAiModel(script), fleet, alarms, task)) {
      console.log(answer);
      if (batch.some(({ payload }) => (payload as { last?: boolean }).last)) alarms.close();
    }
  },
};

try {
  const run = examples[example];
  if (!run) throw new Error(`Name an example: ${Object.keys(examples).join(", ")}.`);
  await run();
} finally {
  await fleet.close();
}
