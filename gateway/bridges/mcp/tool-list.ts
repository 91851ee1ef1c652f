import { type Client, SdkError, SdkErrorCode } from "@modelcontextprotocol/client";
import { z } from "zod";

const MOST_PAGES = 64;
const PAGE = z.object({ tools: z.array(z.unknown()), nextCursor: z.string().nullish() });

/** The server's tools, unchecked. The client refuses a whole list for one malformed tool, so that is read again here. */
export async function listTools(
  client: Client,
  options: { signal?: AbortSignal; timeout?: number },
): Promise<unknown[]> {
  try {
    return (await client.listTools(undefined, { ...options, cacheMode: "refresh" })).tools;
  } catch (error) {
    if (!(error instanceof SdkError) || error.code !== SdkErrorCode.InvalidResult) throw error;
  }
  const pages: z.output<typeof PAGE>[] = [];
  do {
    const params = { cursor: pages.at(-1)?.nextCursor ?? undefined };
    pages.push(await client.request({ method: "tools/list", params }, PAGE, options));
  } while (pages.at(-1)!.nextCursor && pages.length < MOST_PAGES);
  return pages.flatMap(({ tools }) => tools);
}
