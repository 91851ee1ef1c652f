import type { KV } from "@nats-io/kv";
import { messageOf } from "../../core/errors.ts";
import type { Bus } from "./bus.ts";
import { askJetStream, getMessage, putMessage, StorageError } from "./jetstream.ts";

/** A JetStream key-value bucket. */
export class Bucket {
  constructor(
    private readonly bus: Bus,
    private readonly name: string,
    private readonly kv: KV,
  ) {}

  async put(key: string, value: Uint8Array): Promise<void> {
    await putMessage(this.bus, this.subjectOf(key), value);
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (await getMessage(this.bus, `KV_${this.name}`, { last_by_subj: this.subjectOf(key) }))?.bytes;
  }

  /** Leaves no marker behind, so that the bucket does not grow with what has passed through it. */
  async remove(key: string): Promise<void> {
    await askJetStream(
      this.bus,
      `$JS.API.STREAM.PURGE.KV_${this.name}`,
      JSON.stringify({ filter: this.subjectOf(key) }),
    );
  }

  /** Every key with its value. */
  async *entries(): AsyncGenerator<[string, Uint8Array]> {
    try {
      for await (const { key, value, operation } of await this.kv.history())
        if (operation === "PUT") yield [key, value];
    } catch (error) {
      throw new StorageError(messageOf(error), error);
    }
  }

  private subjectOf(key: string): string {
    return `$KV.${this.name}.${key}`;
  }
}
