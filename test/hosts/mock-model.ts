// A model that makes the tool calls which a test has planned, in the APIs of Anthropic, OpenAI and Google.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";

export const MODEL_KEY = "dummy-model-key";

/** A tool's name as its program knows it, and its input. */
export type Step = [tool: string, input: unknown];

export interface Plan {
  /** A prompt that holds this makes the model follow the plan. */
  prompt: string;
  steps: Step[];
  /** What the program answered to each step so far. */
  results: string[];
  /** Every request that the program made for this plan. */
  heard: string;
}

type Move = { id: string; step: Step } | { text: string };

/** How one API reports the results of tool calls, and streams the model's next move. */
interface Api {
  path: RegExp;
  results(request): { id: string; output: unknown }[];
  events(move: Move): object[];
}

const anthropic: Api = {
  path: /^\/v1\/messages(\?|$)/,
  results: ({ messages }) =>
    messages
      .flatMap(({ content }) => content)
      .filter(({ type }) => type === "tool_result")
      .map(({ tool_use_id, content }) => ({ id: tool_use_id, output: content })),
  events(move) {
    const usage = { input_tokens: 1, output_tokens: 1 };
    const [content_block, delta] =
      "step" in move
        ? [
            { type: "tool_use", id: move.id, name: move.step[0], input: {} },
            { type: "input_json_delta", partial_json: JSON.stringify(move.step[1]) },
          ]
        : [
            { type: "text", text: "" },
            { type: "text_delta", text: move.text },
          ];
    const id = `msg_${crypto.randomUUID()}`;
    return [
      { type: "message_start", message: { id, type: "message", role: "assistant", model: "mock", content: [], usage } },
      { type: "content_block_start", index: 0, content_block },
      { type: "content_block_delta", index: 0, delta },
      { type: "content_block_stop", index: 0 },
      { type: "message_delta", delta: { stop_reason: "step" in move ? "tool_use" : "end_turn" }, usage },
      { type: "message_stop" },
    ];
  },
};

/** Codex's default model calls every tool from a script. */
const scriptFor = ([tool, input]: Step) =>
  `// @exec: {"yield_time_ms": 120000}\ntext(await tools[${JSON.stringify(tool)}](${JSON.stringify(input)}));`;

const openAi: Api = {
  path: /^\/v1\/responses$/,
  results: ({ input }) =>
    input
      .filter(({ type }) => type === "custom_tool_call_output")
      .map(({ call_id, output }) => ({ id: call_id, output })),
  events(move) {
    const item =
      "step" in move
        ? { type: "custom_tool_call", call_id: move.id, name: "exec", input: scriptFor(move.step) }
        : { type: "message", role: "assistant", content: [{ type: "output_text", text: move.text }] };
    const response = { id: `resp_${crypto.randomUUID()}` };
    return [
      { type: "response.created", response },
      { type: "response.output_item.done", item },
      { type: "response.completed", response },
    ];
  },
};

const google: Api = {
  path: /:streamGenerateContent/,
  results: ({ contents }) =>
    contents
      .flatMap(({ parts }) => parts)
      .flatMap(({ functionResponse: given }) => (given ? [{ id: given.id, output: given.response }] : [])),
  events(move) {
    const part = "step" in move ? { functionCall: { id: move.id, name: move.step[0], args: move.step[1] } } : move;
    return [{ candidates: [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }] }];
  },
};

/** All the text in a result, however its API wraps it. */
const textOf = (value: unknown): string =>
  typeof value === "object" && value !== null ? Object.values(value).map(textOf).join("\n") : String(value);

export async function startMockModel() {
  const plans: Plan[] = [];

  function nextMove(api: Api, request: unknown): Move {
    const heard = JSON.stringify(request);
    // A resumed conversation also holds the prompts of earlier plans.
    const plan = plans.findLast(({ prompt }) => heard.includes(prompt));
    if (!plan) return { text: "There is no plan." };
    plan.heard += heard;
    const idOf = (step: number) => `call_${plans.indexOf(plan)}_${step}_`;
    const results = api.results(request);
    for (const [at, step] of plan.steps.entries()) {
      const result = results.find(({ id }) => id.includes(idOf(at)));
      if (!result) return { id: idOf(at), step };
      plan.results[at] = textOf(result.output);
    }
    return { text: "The plan is done." };
  }

  const server = createServer(async (request, response) => {
    const api = [anthropic, openAi, google].find(({ path }) => path.test(request.url));
    const body = api && (await json(request).catch(() => undefined));
    if (!body) return void response.writeHead(404).end();
    if (!request.rawHeaders.some((value) => value.endsWith(MODEL_KEY))) return void response.writeHead(400).end();
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (const event of api.events(nextMove(api, body)))
      response.write(`${"type" in event ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    plan(...steps: Step[]): Plan {
      plans.push({ prompt: `Follow plan ${plans.length}.`, steps, results: [], heard: "" });
      return plans.at(-1);
    },
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
}
