import { ANSWER_LIMIT_MS, type Plan } from "./caller.ts";
import type { CallOptions } from "../options.ts";

/** For a call that starts nothing on a device and is safe to repeat. */
export function harmless({ signal }: CallOptions): Plan {
  return { signal, acts: false, repeatable: true, limitMs: ANSWER_LIMIT_MS };
}

/** For a call whose repeat would be refused if the first had worked. */
export function onlyOnce(options: CallOptions): Plan {
  return writing(options, false, "The change may have been made: check that before you repeat it.");
}

/** For a change that has the same effect however often it is made. */
export function repeatableChange(options: CallOptions): Plan {
  return writing(options, true, "The change may have been made. It is safe to repeat.");
}

/** For a write whose caller must be told if it may have been stored. */
export function writing(options: CallOptions, repeatable: boolean, advice: string): Plan {
  return { ...harmless(options), acts: true, repeatable, advice };
}

/** `randomUUID` is missing from pages that are not served securely. */
export function randomKey(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
}
