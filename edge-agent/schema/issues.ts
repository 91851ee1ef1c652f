import { quote } from "../../core/errors.ts";
import type { Issue } from "./types.ts";

const ISSUES_SHOWN = 5;

export function keysOf({ path = [] }: Issue): PropertyKey[] {
  return path.map((step) => (typeof step === "object" ? step.key : step));
}

/** Names the first few fields that are wrong, and why. */
export function describeIssues(issues: readonly Issue[]): string {
  const shown = issues.slice(0, ISSUES_SHOWN).map((issue) => {
    const field = keysOf(issue).map(String).join(".");
    return field === "" ? issue.message : `${quote(field)}: ${issue.message}`;
  });
  if (issues.length > shown.length) shown.push(`and ${issues.length - shown.length} more`);
  return shown.join("; ");
}
