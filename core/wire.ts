import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { TargetSchema } from "../proto/gen/fleetcall/v1/common_pb.ts";
import { frame, PREFIX_BYTES, writePrefix } from "./frames.ts";
import { codecOf } from "./wire/compile.ts";
import { Reader } from "./wire/reader.ts";
import { Writer } from "./wire/writer.ts";

/** Compiled codecs need Node.js and leave to make functions. A browser, with its few messages, does without. */
function canCompile(): boolean {
  try {
    return typeof Buffer !== "undefined" && codecOf(TargetSchema) !== undefined;
  } catch {
    return false;
  }
}

const writer = canCompile() ? new Writer() : undefined;

function written(into: Writer, schema: DescMessage, message: object, spare: number): Uint8Array {
  into.reset(spare);
  codecOf(schema).write(into, message);
  return into.finish();
}

/** The one way in which our own code writes a protobuf message. */
export function encode<Schema extends DescMessage>(schema: Schema, message: MessageInitShape<Schema>): Uint8Array {
  return writer ? written(writer, schema, message, 0) : toBinary(schema, create(schema, message));
}

/** Like `encode`, with the prefix that gRPC and Connect put before each message of a stream. */
export function encodeFrame<Schema extends DescMessage>(schema: Schema, message: MessageInitShape<Schema>): Uint8Array {
  return writer ? writePrefix(written(writer, schema, message, PREFIX_BYTES)) : frame(encode(schema, message));
}

/** The one way in which our own code reads a protobuf message. Throws if the bytes are not one. */
export function decode<Schema extends DescMessage>(schema: Schema, bytes: Uint8Array): MessageShape<Schema> {
  if (!writer) return fromBinary(schema, bytes);
  return codecOf(schema).read(new Reader(bytes), bytes.length) as MessageShape<Schema>;
}
