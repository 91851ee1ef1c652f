import { createHash } from "node:crypto";
import { join } from "node:path";
import { readHomeFile, writeHomeFile } from "../../client/endpoint/home.ts";

export interface Place {
  cursor: string;
  /** What came before the cursor and is still to be forwarded. */
  open?: readonly string[];
}

/** How far a relay has got in each of its sources. A file for each, in the home. */
export class Cursors {
  constructor(private readonly folder: string) {}

  read(source: string): Place | undefined {
    const saved = readHomeFile(this.pathOf(source), { cursor: "string", open: "string" });
    return saved && { cursor: saved.cursor, open: saved.open.split(" ").filter(Boolean) };
  }

  write(source: string, { cursor, open = [] }: Place): void {
    writeHomeFile(this.pathOf(source), { source, cursor, open: open.join(" ") });
  }

  private pathOf(source: string): string {
    return join(this.folder, `${createHash("sha256").update(source).digest("hex").slice(0, 16)}.json`);
  }
}
