import type { CallOptions } from "../options.ts";
import type { Attempt, Caller } from "./caller.ts";
import { harmless } from "./plans.ts";

/** Reads every page of a list. */
export async function allPages<Page extends { nextPageToken: string }>(
  caller: Caller,
  options: CallOptions,
  read: (attempt: Attempt, pageToken: string) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  do pages.push(await caller.run(harmless(options), (attempt) => read(attempt, pages.at(-1)?.nextPageToken ?? "")));
  while (pages.at(-1)!.nextPageToken !== "");
  return pages;
}
