const FORMAT = 1;

/** One value in a browser's storage, which a private window may refuse. */
export function saved<Value>(
  storage: () => Storage,
  key: string,
): { read(): Value | undefined; write(value: Value | undefined): void } {
  return {
    read() {
      try {
        const stored = JSON.parse(storage().getItem(key) ?? "{}") as { format?: number; value?: Value };
        return stored.format === FORMAT ? stored.value : undefined;
      } catch {
        return undefined;
      }
    },
    write(value) {
      try {
        if (value === undefined) storage().removeItem(key);
        else storage().setItem(key, JSON.stringify({ format: FORMAT, value }));
      } catch {
        // It then lasts until the page is closed.
      }
    },
  };
}

export const savedToken = saved<string>(() => localStorage, "fleetcall.token");
