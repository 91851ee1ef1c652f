import { decode } from "../../../core/wire.ts";
import { OperationNoteSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import { notesIn } from "../../operations/operation-list.ts";
import type { Views } from "../../operations/views.ts";

/** The oldest of a tenant's operations that still has a pending target, if it was stored before a time. */
export async function oldestUnfinished(
  { store, steady }: Platform,
  views: Views,
  tenant: string,
  beforeMs: number,
): Promise<{ id: string; storedAtMs: number } | undefined> {
  const driven = [...(await store.unfinished.all(tenant)).values()];
  const ids = new Set(driven.map(({ value }) => decode(OperationNoteSchema, value).correlationId));
  for await (const page of store.started.scan(subjects.started(tenant), 0)) {
    for (const { correlationId, endsAtMs } of page.flatMap(({ bytes }) => notesIn(bytes)))
      if (endsAtMs > steady.now()) ids.add(correlationId);
    if (page.at(-1)!.storedAtMs >= beforeMs) break;
  }
  let oldest: { id: string; storedAtMs: number } | undefined;
  for (const id of ids) {
    const start = await store.operations.stream.next(subjects.operation(tenant, id), 0);
    if (!start || start.storedAtMs >= (oldest?.storedAtMs ?? beforeMs)) continue;
    const held = await views.current({ tenant, id });
    held.release();
    if (held.view.state?.pending) oldest = { id, storedAtMs: start.storedAtMs };
  }
  return oldest;
}
