// Answers a shell that is completing a line. See scripts.ts for the format.
import { systemClock, within } from "../../core/clock.ts";
import { parseDuration } from "../../core/duration.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printLine } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { createProgram, fromCommandOn, type Manifest } from "../program.ts";
import { placeAfter, wordsOf } from "./line.ts";
import { suggest } from "./suggest.ts";

/** After this, no answer is better than a prompt that hangs. */
const USUAL_WAIT = "1s";
/** No shell gives any of these a meaning inside a word. Whatever has another character is not offered. */
const INERT = /^[\w.,:/@+=-]+$/;

async function linesFor(manifest: Manifest, line: string, replaced: string | undefined): Promise<string[]> {
  const words = wordsOf(line);
  const typed = words.pop() ?? "";
  const place = placeAfter(await createProgram(manifest, fromCommandOn(words)[0]), words);
  const waitMs = parseDuration(process.env.FLEETCALL_COMPLETION_WAIT || USUAL_WAIT);
  const found = (await within(systemClock, waitMs, suggest(place, typed))) ?? [];
  if (found === "files") return [found];
  const kept = replaced !== undefined && typed.endsWith(replaced) ? typed.length - replaced.length : 0;
  const lines = found
    .filter(({ word }) => word.startsWith(typed) && INERT.test(word))
    .map(({ word, description }) => word.slice(kept) + (description ? `\t${safeText(description)}` : ""));
  return ["words", ...new Set(lines)];
}

/** `replaced` is the end of the last word that the shell will replace, if not all of it: bash also splits at `=` and `:`. */
export async function answer(manifest: Manifest, line = "", replaced?: string): Promise<void> {
  printLine((await linesFor(manifest, line, replaced).catch(() => ["words"])).join("\n"));
  await exitWhenFlushed(EXIT.done);
}
