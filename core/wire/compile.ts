// protobuf-es reads and writes every message through reflection, which was most of the cost of a call. This turns a
// schema into two plain functions that give the same bytes and the same objects. Only our own schemas come here.
import { create, type DescField, type DescMessage, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import type { Reader } from "./reader.ts";
import type { Writer } from "./writer.ts";

export interface Codec {
  write(writer: Writer, message: object): void;
  read(reader: Reader, end: number): object;
}

/** How the values of one field travel, as source text. */
interface Kind {
  wireType: number;
  zero?: string;
  read: string;
  write(value: string): string;
}

const scalar = (method: string, wireType: number, zero: string, writing = method): Kind => ({
  wireType,
  zero,
  read: `r.${method}()`,
  write: (value) => `w.${writing}(${value});`,
});

/** A field that is left out when it holds its zero value. */
const IMPLICIT_PRESENCE = 2;
const ENUM = scalar("enum", 0, "0", "uint32");
const SCALARS: Partial<Record<ScalarType, Kind>> = {
  [ScalarType.UINT32]: scalar("uint32", 0, "0"),
  [ScalarType.BOOL]: scalar("bool", 0, "false"),
  [ScalarType.DOUBLE]: scalar("double", 1, "0"),
  [ScalarType.STRING]: scalar("string", 2, '""'),
  [ScalarType.BYTES]: scalar("bytes", 2, "new Uint8Array(0)"),
};

function kindOf(field: DescField): Kind | undefined {
  if (field.fieldKind === "map") return undefined;
  if (!field.message) return field.enum ? ENUM : SCALARS[field.scalar];
  const codec = `nested[${field.number}]`;
  return {
    wireType: 2,
    read: `${codec}.read(r, r.end())`,
    write: (value) => `{ const start = w.open(); ${codec}.write(w, ${value}); w.close(start); }`,
  };
}

const tagOf = ({ number }: DescField, wireType: number): number => number * 8 + wireType;
const isPacked = (field: DescField): boolean => field.fieldKind === "list" && field.packed;
const isImplicit = (field: DescField): boolean => Number(field.presence) === IMPLICIT_PRESENCE;

function writing(field: DescField, kind: Kind): string {
  const tagged = (value: string): string => `w.uint32(${tagOf(field, kind.wireType)}); ${kind.write(value)}`;
  if (field.oneof) {
    return `v = m.${field.oneof.localName}; if (v?.case === "${field.localName}") { ${tagged("v.value")} }`;
  }
  const get = `v = m.${field.localName};`;
  if (isPacked(field)) {
    const items = `for (const item of v) ${kind.write("item")}`;
    return `${get} if (v?.length) { w.uint32(${tagOf(field, 2)}); const start = w.open(); ${items} w.close(start); }`;
  }
  if (field.fieldKind === "list") return `${get} if (v) for (const item of v) { ${tagged("item")} }`;
  const hasValue = kind.wireType === 2 ? "v.length > 0" : `v !== ${kind.zero}`;
  return `${get} if (v != null && ${isImplicit(field) ? hasValue : true}) { ${tagged("v")} }`;
}

function reading(field: DescField, kind: Kind): string {
  const on = (wireType: number, step: string): string => `case ${tagOf(field, wireType)}: ${step}; break;`;
  if (field.oneof) {
    return on(kind.wireType, `m.${field.oneof.localName} = { case: "${field.localName}", value: ${kind.read} }`);
  }
  if (field.fieldKind !== "list") return on(kind.wireType, `m.${field.localName} = ${kind.read}`);
  const push = `m.${field.localName}.push(${kind.read})`;
  return on(kind.wireType, push) + (isPacked(field) ? on(2, `for (const to = r.end(); r.before(to); ) ${push}`) : "");
}

function blank({ typeName, members }: DescMessage): string {
  const zeroes = members.flatMap((member) => {
    if (member.kind === "oneof") return `${member.localName}: { case: undefined }`;
    if (member.fieldKind === "list") return `${member.localName}: []`;
    return isImplicit(member) ? `${member.localName}: ${kindOf(member)!.zero}` : [];
  });
  return `{ $typeName: "${typeName}", ${zeroes.join(", ")} }`;
}

function compile(schema: DescMessage): Codec {
  const fields = schema.fields.toSorted((one, other) => one.number - other.number);
  // Maps and the rarer scalars are in no message that is sent often.
  if (!fields.every(kindOf)) {
    return {
      write: (writer, message) => writer.raw(toBinary(schema, create(schema, message as never))),
      read: (reader, end) => fromBinary(schema, reader.raw(end)),
    };
  }
  const nested: Codec[] = [];
  for (const { message, number } of fields) if (message) nested[number] = codecOf(message);
  const source = `return {
    write(w, m) { let v; ${fields.map((field) => writing(field, kindOf(field)!)).join("\n")} },
    read(r, end) {
      const m = ${blank(schema)};
      while (r.before(end)) {
        const tag = r.uint32();
        switch (tag) { ${fields.map((field) => reading(field, kindOf(field)!)).join("\n")} default: r.skip(tag); }
      }
      return m;
    },
  };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source holds names from a schema, and no input
  return (new Function("nested", source) as (codecs: Codec[]) => Codec)(nested);
}

const codecs = new Map<DescMessage, Codec>();

/** No schema may contain itself. */
export function codecOf(schema: DescMessage): Codec {
  let codec = codecs.get(schema);
  if (!codec) codecs.set(schema, (codec = compile(schema)));
  return codec;
}
