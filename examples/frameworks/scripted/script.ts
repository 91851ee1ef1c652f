export interface ToolCall {
  name: string;
  args: Record<string, unknown>;
}

/** What a framework gave its model for one turn. */
export interface Turn {
  system: unknown;
  task: unknown;
  tools: { name: string; description?: string; inputSchema?: unknown }[];
  results: unknown[];
}

/** Chooses a model's move: the next tool call, or its final text. */
export type Script = (turn: Turn) => (ToolCall & { id: string }) | string;

/** Makes `calls` one a turn, then answers with its last turn as JSON, so that a test sees what a model would. */
export function scriptOf(calls: ToolCall[]): Script {
  return (turn) => {
    const call = calls[turn.results.length];
    return call ? { ...call, id: `call-${turn.results.length}` } : JSON.stringify(turn);
  };
}
