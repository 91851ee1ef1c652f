import type { ServerExtension } from "@modelcontextprotocol/server";
import type { Fleet } from "../../client/index.ts";
import type { ToolContext, ToolDeclaration } from "../tools/tool.ts";
import type { Subscriptions } from "./subscriptions.ts";

/** What a transport gives the server of one host, or of one request. */
export interface Surroundings extends Pick<ToolContext, "host" | "model" | "hostGone"> {
  tools: readonly ToolDeclaration[];
  /** May throw a `FleetError`. */
  fleet: () => Promise<Fleet>;
  /** `modern` is revision 2026-07-28, and `legacy` every earlier one. */
  revision: { era: "legacy"; subscriptions: () => Subscriptions } | { era: "modern"; events: ServerExtension };
  /** Whether mail is pushed to it. */
  pushes?: boolean;
  /** Makes the calls under way stop waiting, and answer. */
  stopping?: AbortSignal;
  /** For the server of one request: resolves if the connection closes before the whole answer has been written. */
  answerLost?: Promise<void>;
  /** Hears of each call of a tool, once it has its answer. */
  onCall?: (call: { tool: string; ms: number; isError: boolean; cancelled: boolean }) => void;
}
