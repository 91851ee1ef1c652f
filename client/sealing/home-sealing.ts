import { join } from "node:path";
import { FleetError } from "../../core/errors.ts";
import type { Caller } from "../connection/caller.ts";
import { contextInUse } from "../endpoint/endpoint.ts";
import { homeFolder } from "../endpoint/home.ts";
import type { Sealing } from "../mail/sealing.ts";
import type { InboxOptions } from "../mail/types.ts";
import type { ConnectOptions } from "../options.ts";
import { KeyFiles } from "./key-files.ts";
import { HomeKeys } from "./keys.ts";
import { openMessage } from "./open.ts";
import { Sealer } from "./seal.ts";

/** Sealing with keys in a folder. Each context has its own, and it outlasts the context, since a key cannot be made again. */
export function homeSealing(caller: Caller, options: ConnectOptions): Sealing {
  const files = new KeyFiles(options.keysFolder || join(homeFolder(), "keys", contextInUse(options)), caller.clock);
  const keys = new HomeKeys(caller, files);
  const sealer = new Sealer(caller, files, keys);
  const offers = new Map<string | undefined, Promise<unknown>>();

  function offerKey({ inbox, signal }: InboxOptions): Promise<unknown> {
    const offer =
      offers.get(inbox) ??
      keys.publish({ inbox, signal }).catch((error: unknown) => {
        // A home that cannot be written, or a control plane without keys, is not tried again.
        if (error instanceof FleetError && ["connection_error", "cancelled"].includes(error.code)) offers.delete(inbox);
      });
    offers.set(inbox, offer);
    return offer;
  }

  return {
    keys,
    offerKey,
    seal: (request, sending) => sealer.seal(request, sending),
    open: (message, reader) => openMessage(files, message, reader),
  };
}
