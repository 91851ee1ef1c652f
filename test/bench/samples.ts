/** Every measurement of a run, by name. Times are in milliseconds. */
export type Samples = Record<string, number[]>;

export function quantile(samples: number[], share: number): number {
  return samples.toSorted((a, b) => a - b)[Math.min(samples.length - 1, Math.floor(samples.length * share))];
}

export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Takes `count` samples one after another, after half as many to warm up. */
export async function collect(count: number, take: () => Promise<number>): Promise<number[]> {
  const samples = [];
  for (let at = -Math.ceil(count / 2); at < count; at++) {
    const sample = await take();
    if (at >= 0) samples.push(sample);
  }
  return samples;
}

export const times = (count: number, work: () => Promise<unknown>): Promise<number[]> =>
  collect(count, () => timed(work));

/** A sample of work that was not all done would flatter it. */
export function expectCount(what: string, found: number | undefined, wanted: number): void {
  if (found !== wanted) throw new Error(`Expected ${wanted} ${what}, and got ${found}.`);
}
