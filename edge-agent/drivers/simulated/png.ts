import { crc32, deflateSync } from "node:zlib";

const SIGNATURE = Buffer.from("89504e470d0a1a0a", "hex");
/** Eight bits for each of red, green and blue, with no interlacing. */
const RGB = [8, 2, 0, 0, 0];

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function section(type: string, ...data: Uint8Array[]): Buffer {
  const body = Buffer.concat([Buffer.from(type), ...data]);
  return Buffer.concat([uint32(body.length - type.length), body, uint32(crc32(body))]);
}

/** `colourAt` gives 0xRRGGBB. */
export function drawPng(width: number, height: number, colourAt: (x: number, y: number) => number): Buffer {
  // Each row starts with a byte that names its filter, and 0 is none.
  const rowBytes = 1 + 3 * width;
  const rows = Buffer.alloc(rowBytes * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) rows.writeUIntBE(colourAt(x, y), y * rowBytes + 1 + 3 * x, 3);
  }
  const header = section("IHDR", uint32(width), uint32(height), Uint8Array.from(RGB));
  return Buffer.concat([SIGNATURE, header, section("IDAT", deflateSync(rows)), section("IEND")]);
}
