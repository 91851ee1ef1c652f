import { FleetError, quote } from "../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { parseSelector, refuseEmptyFilters } from "../../core/selector/parse.ts";
import type { Run } from "./tool.ts";

const ONLY_READS = "direction:read,!direction:write";

/**
 * The selector to send for a call. When read-only, it holds the restriction itself, so the dispatcher applies it in
 * the same step in which it fixes the targets.
 */
export function callable(text: string, { readOnly }: Pick<Run, "readOnly">): string {
  if (!readOnly) return text;
  const selector = parseSelector(text, DEFAULT_LIMITS);
  if (selector.member?.axis !== "function") {
    throw new FleetError("invalid_invoke_scope", `${quote(text)} names no function. Add .function(NAME) to it.`);
  }
  refuseEmptyFilters(selector);
  return `${text.slice(0, text.lastIndexOf(")"))},${ONLY_READS})`;
}

/** Adds the likely cause to a `no_match` that the restriction may have brought about. */
export function explained(error: unknown, { readOnly }: Pick<Run, "readOnly">): unknown {
  if (!readOnly || !(error instanceof FleetError) || error.code !== "no_match") return error;
  const cause = "These tools are read-only: they call only functions labelled direction:read and not write.";
  return new FleetError(error.code, `${cause} ${error.message}`, error.details);
}
