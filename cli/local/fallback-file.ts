// A command is too short-lived to remember that a URL needs HTTP/1.1, so the home does. Nothing depends on the file.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fallbacks } from "../../client/connection/fallbacks.ts";
import { homeFolder, readHomeFile, writeHomeFile } from "../../client/endpoint/home.ts";
import { printNote } from "../output/print.ts";

const path = (): string => join(homeFolder(), "fallback.json");

function ifPossible(work: () => void): void {
  try {
    work();
  } catch {
    // A home that is damaged or cannot be written only costs the next command one more connection.
  }
}

/** Tells the client what earlier commands found, and keeps what this one finds. */
export function rememberFallbacks(): void {
  ifPossible(() => {
    const { urls = "", untilMs = 0 } = readHomeFile(path(), { urls: "string", untilMs: "number" }) ?? {};
    for (const url of urls.split(" ").filter(Boolean)) if (untilMs > Date.now()) fallbacks.untilMs.set(url, untilMs);
  });
  fallbacks.found.listen((url) => {
    printNote(
      `${url} does not speak HTTP/2, so HTTP/1.1 is used. "--transport websocket" chooses that from the start.`,
    );
    const urls = [...fallbacks.untilMs.keys()].join(" ");
    ifPossible(() => writeHomeFile(path(), { urls, untilMs: fallbacks.untilMs.get(url) }));
  });
}

/** After a failed connection, since the proxy may have been changed. */
export function forgetFallbacks(): void {
  if (fallbacks.untilMs.size > 0) ifPossible(() => rmSync(path(), { force: true }));
}
