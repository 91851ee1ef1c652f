import { createHash } from "node:crypto";
import { gunzipSync } from "node:zlib";

const TAR_BLOCK = 512;

/** Throws unless the bytes have this hash: SHA-256 in hex, or SHA-512 in base64 as npm writes it. */
export function checkHash(bytes: Buffer, expected: string): void {
  const actual = /^[0-9a-f]{64}$/.test(expected)
    ? createHash("sha256").update(bytes).digest("hex")
    : createHash("sha512").update(bytes).digest("base64");
  if (actual !== expected) throw new Error("the download does not have the expected hash");
}

/** One file of a .tar.gz. Only for an archive whose hash was checked, so that its form is known. */
export function extractFile(tarball: Buffer, wanted: string): Buffer {
  const archive = gunzipSync(tarball);
  const field = (at: number, length: number): string => archive.toString("utf8", at, at + length).split("\0")[0] ?? "";
  for (let header = 0; header < archive.length;) {
    const size = parseInt(field(header + 124, 12), 8);
    const content = header + TAR_BLOCK;
    if (field(header, 100) === wanted) return archive.subarray(content, content + size);
    header = content + Math.ceil(size / TAR_BLOCK) * TAR_BLOCK;
  }
  throw new Error(`the download holds no ${wanted}`);
}
