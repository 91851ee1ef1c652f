// The checks of a schema itself. Compiling one takes megabytes, so scripts/bundle-lean.js does that at build time.
import type { Ajv, ValidateFunction } from "ajv";

export const draft7Check = (ajv: Ajv): ValidateFunction => ajv.getSchema("http://json-schema.org/draft-07/schema")!;

export const draft2020Check = (ajv: Ajv): ValidateFunction =>
  ajv.getSchema("https://json-schema.org/draft/2020-12/schema")!;
