/**
 * Makes `instanceof` accept objects from another copy of a class. A process can hold several: `fleetcall run` has a
 * bundle of its own, and a program may import both npm packages.
 */
export function recogniseCopies(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`fleetcall.${name}`);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // A subclass inherits this method, and must not accept every instance of its parent.
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === "object" && value !== null && mark in value;
    },
  });
}
