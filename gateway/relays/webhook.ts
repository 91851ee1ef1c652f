import { Webhook } from "standardwebhooks";
import { FleetError } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import { wellFormedJson } from "../../core/text.ts";
import type { Destination } from "./items.ts";
import { type Answered, type Outcome, type Poster, relayRefused, type Verdict } from "./poster.ts";

/** No error quotes it. */
export function checkWebhookSecret(secret: string): void {
  const [, key = ""] = /^(?:whsec_)?((?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?)$/.exec(secret) ?? [];
  const { length } = Buffer.from(key, "base64");
  if (length >= 24 && length <= 64) return;
  const advice = 'Make one with: echo "whsec_$(openssl rand -base64 32)"';
  throw new FleetError(
    "invalid_argument",
    `The webhook's secret must be whsec_ and 24 to 64 bytes in base64. ${advice}`,
  );
}

/** A 400 is tried again, because receivers also give it for a wrong secret, and skipping would then lose everything. */
function judge({ status }: Answered): Verdict {
  if (status === 413) return { refused: "it is too large" };
  return status === 410 ? { fatal: "The receiver says that this webhook is gone" } : undefined;
}

/** Signs by the Standard Webhooks scheme. */
export function webhook(poster: Poster, url: string, secret: string): Destination {
  const signer = new Webhook(secret);
  const send = (id: string, content: object): Promise<Outcome> => {
    const body = wellFormedJson(stringifyJson(content));
    return poster.post({
      url,
      request() {
        const now = new Date();
        const timestamp = String(Math.floor(now.getTime() / 1000));
        return {
          body,
          headers: {
            "webhook-id": id,
            "webhook-timestamp": timestamp,
            "webhook-signature": signer.sign(id, now, body),
          },
        };
      },
      judge,
    });
  };
  return {
    async deliver({ id, type, ts, data, origin }) {
      const head = { type, timestamp: new Date(ts * 1000).toJSON() };
      if (!(await send(id, { ...head, data })).refused) return undefined;
      // One item that is too large for the receiver must not hold up all the others for ever.
      const slim = { ...data, payload: undefined, text: undefined, data: undefined, errors: undefined };
      for (const less of [slim, origin]) {
        if ((await send(id, { ...head, data: less, truncated: true })).refused) continue;
        poster.log.warn(origin, "truncated an item that is too large for the receiver");
        return undefined;
      }
      throw relayRefused("The receiver refuses even the smallest body. Raise its size limit", 413);
    },
  };
}
