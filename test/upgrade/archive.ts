// An archive is gzip of one line of JSON, which lists the paths with their sizes, and then the bytes of the files.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";

/** A folder has no size. */
type Listing = { path: string; size?: number }[];

/** `names` are files and folders in `root`. */
export function pack(root: string, names: string[]): Buffer {
  const listing: Listing = [];
  const files: Buffer[] = [];
  const add = (path: string) => {
    if (statSync(join(root, path)).isDirectory()) {
      listing.push({ path });
      for (const name of readdirSync(join(root, path)).sort()) add(`${path}/${name}`);
    } else {
      const bytes = readFileSync(join(root, path));
      listing.push({ path, size: bytes.length });
      files.push(bytes);
    }
  };
  names.forEach(add);
  return gzipSync(Buffer.concat([Buffer.from(`${JSON.stringify(listing)}\n`), ...files]), { level: 9 });
}

export function unpack(archive: Buffer, root: string): void {
  const bytes = gunzipSync(archive);
  let at = bytes.indexOf("\n") + 1;
  for (const { path, size } of JSON.parse(bytes.toString("utf8", 0, at)) as Listing) {
    if (size === undefined) mkdirSync(join(root, path), { mode: 0o700 });
    else writeFileSync(join(root, path), bytes.subarray(at, (at += size)), { mode: 0o600 });
  }
}
