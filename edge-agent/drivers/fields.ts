// Parts of the schemas of the files that describe devices.
import { z } from "zod";

export const object = z.record(z.string(), z.unknown(), "expected keys with values");

export function fields<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, `expected the keys ${Object.keys(shape).join(", ")}`);
}
