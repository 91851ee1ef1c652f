import { LRUCache } from "lru-cache";
import { RE2JS } from "re2js";
import { messageOf, quote } from "../errors.ts";
import type { Scope } from "./scope.ts";
import { Failure, weightOf } from "./values.ts";

const MAX_PATTERN_LENGTH = 512;
const MAX_PROGRAM_SIZE = 2_000;
const STEPS_PER_BAD_PATTERN = 50_000;

const patterns = new LRUCache<string, RE2JS | Failure>({ max: 128, memoMethod: (pattern) => build(pattern) });

function build(pattern: string): RE2JS | Failure {
  try {
    const compiled = RE2JS.compile(pattern);
    if (compiled.programSize() <= MAX_PROGRAM_SIZE) return compiled;
    return new Failure(`The pattern ${quote(pattern)} is too large. Use smaller repeat counts.`);
  } catch (error) {
    return new Failure(
      `${quote(pattern)} is not an RE2 pattern, which has no lookaround or backreferences: ${quote(messageOf(error))}.`,
    );
  }
}

export function compilePattern(pattern: string): RE2JS | Failure {
  if (pattern.length <= MAX_PATTERN_LENGTH) return patterns.memo(pattern);
  return new Failure(`A pattern may have ${MAX_PATTERN_LENGTH} characters, and this has ${pattern.length}.`);
}

/** CEL's `matches`, in time linear in the text. The steps do not depend on what the cache holds. */
export function matches(scope: Scope, text: string, pattern: string): boolean | Failure {
  const compiled = compilePattern(pattern);
  if (compiled instanceof Failure) {
    scope.spend(STEPS_PER_BAD_PATTERN);
    return compiled;
  }
  scope.spend(pattern.length + compiled.programSize() * weightOf(text));
  return compiled.test(text);
}
