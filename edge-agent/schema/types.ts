/** One thing that is wrong with a value, in the shape of Standard Schema. */
export interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
  /** The type that was wanted, where the library says. */
  readonly expected?: unknown;
}

export type Verdict = { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

type ExportJsonSchema = (options: { target: "draft-2020-12"; libraryOptions: Record<string, unknown> }) => object;

/** What we use of Standard Schema (standardschema.dev), which zod and other libraries implement. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Verdict | Promise<Verdict>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
    readonly jsonSchema?: { readonly input: ExportJsonSchema; readonly output: ExportJsonSchema };
  };
}

/** A zod schema, another Standard Schema that can export JSON Schema, or a JSON Schema. */
export type Schema = StandardSchema | Readonly<Record<string, unknown>>;

/** The type of a value that has passed a schema. */
export type Parsed<Of> = Of extends StandardSchema<unknown, infer Output> ? Output : Record<string, unknown>;

/** The type of a value that may be offered to a schema. */
export type Accepted<Of> = Of extends StandardSchema<infer Input, unknown> ? Input : object;

/** A schema that is ready for use. */
export interface Validator {
  /** The JSON Schema to declare, as text. */
  readonly schemaJson: string;
  /** Checks a value that was parsed from JSON, and may change it. */
  readonly validate: (value: unknown) => Verdict | Promise<Verdict>;
  /** Checks a value of the device's own, which may hold such things as dates, and leaves it as it is. */
  readonly validateOwn: (value: unknown, json: string) => Verdict | Promise<Verdict>;
}
