import { stateOf } from "../../../core/access/permissions.ts";
import { NO_LABELS } from "../../../core/labels.ts";
import { rightsOf } from "../../../core/access/roles.ts";
import { checkDeviceId } from "../../../core/declaration.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { hintFor } from "../../../core/fleet/hint.ts";
import { nearLiteral } from "../../../core/fleet/near-miss.ts";
import type { Letter } from "../../../core/mail/mail-index.ts";
import { parseSelector, refuseEmptyFilters } from "../../../core/selector/parse.ts";
import type { Token } from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";

/** A token at one inbox. */
export interface Correspondent {
  readonly principal: Principal;
  readonly name: string;
  /** An admin that has not stepped into another's inbox. */
  readonly readsAll: boolean;
}

export const takesPart = ({ name }: Correspondent, { from, address, marks }: Letter): boolean =>
  address === name || from === name || marks.has(name);

export function noSuchMessage(id: string): FleetError {
  return new FleetError("not_found", `There is no message ${quote(id)} for you. It may be too old to be kept.`);
}

/** Which names have an inbox, and who may use or write to each. Devices and tokens are all the registry there is. */
export class Addresses {
  constructor(private readonly platform: Platform) {}

  correspondent(principal: Principal, inbox: string): Correspondent {
    const isAdmin = principal.may("any_inbox");
    if (inbox === "" || inbox === principal.name) return { principal, name: principal.name, readsAll: isAdmin };
    checkDeviceId(inbox);
    // A token for the ids `*` must not read the mail of every person and agent.
    const isFree = !this.platform.tokens.find({ tenant: principal.tenant, name: inbox });
    if (isAdmin || (isFree && principal.mayAttach(inbox))) return { principal, name: inbox, readsAll: false };
    throw principal.denial(`use the inbox of ${quote(inbox)}`);
  }

  /** Whether the name may exist for a token. */
  sees({ tenant, grants }: Principal, name: string): boolean {
    return grants.sees(this.platform.fleet.copy.get(tenant, name) ?? { id: name, labels: NO_LABELS });
  }

  mayWrite({ tenant, grants }: Principal, name: string): boolean {
    return grants.coversWhole(this.platform.fleet.copy.get(tenant, name) ?? { id: name, labels: NO_LABELS });
  }

  /** The names that names and selectors stand for. Those in `answered` have written first, and need no grant. */
  resolve(sender: Correspondent, to: readonly string[], answered: readonly string[]): string[] {
    const { principal } = sender;
    const names = new Set<string>();
    for (const address of to) {
      if (answered.includes(address)) names.add(address);
      else if (!principal.may("message")) throw principal.denial("write to anyone but in reply. Give it --allow");
      else {
        for (const name of address.includes("(") ? this.select(sender, address) : [this.known(principal, address)]) {
          if (!this.mayWrite(principal, name)) throw principal.denial(`write to ${quote(name)}`);
          names.add(name);
        }
      }
    }
    return [...names];
  }

  private hasInbox(token: Token | undefined): boolean {
    if (!token || token.invite || stateOf(token, this.platform.clock.now()) !== "active") return false;
    return rightsOf(token.permissions!.role, false).has("inbox");
  }

  private known(principal: Principal, name: string): string {
    const { fleet, tokens } = this.platform;
    const { tenant } = principal;
    checkDeviceId(name);
    const exists = fleet.copy.get(tenant, name)?.exists || this.hasInbox(tokens.find({ tenant, name }));
    if (exists && this.sees(principal, name)) return name;
    const devices = [...fleet.copy.index(tenant).all()].filter(principal.sees).map(({ id }) => id);
    const holders = tokens.all().filter((token) => token.tenant === tenant && this.hasInbox(token));
    const names = [...devices, ...holders.map((token) => token.name).filter((each) => this.sees(principal, each))];
    const near = nearLiteral(name, names)?.write ?? names.find((each) => each.startsWith(name));
    const hint = near && `Did you mean ${quote(near)}?`;
    const advice = hint ?? "List the agents with discover 'device(category:agent)'.";
    throw new FleetError(
      "not_found",
      `Nobody is called ${quote(name)}, so nothing was sent. ${advice}`,
      hint ? { hint } : {},
    );
  }

  private select({ principal, name }: Correspondent, text: string): string[] {
    const selector = parseSelector(text, this.platform.settings.limits);
    if (selector.member)
      throw new FleetError("invalid_selector", `A message goes to devices. Write device(…) alone, not ${quote(text)}.`);
    refuseEmptyFilters(selector);
    const index = this.platform.fleet.copy.index(principal.tenant);
    const matches = index.select(selector.device).filter(principal.sees);
    const others = matches.filter(({ id }) => id !== name);
    if (others.length > 0) return others.map(({ id }) => id);
    const hint = matches.length > 0 ? "It matches only the sender." : hintFor(index, selector, principal.sees);
    const message = `Nobody matches ${quote(text)}, so nothing was sent. ${hint ?? "Try it with discover."}`;
    throw new FleetError("no_match", message, hint === undefined ? {} : { hint });
  }
}
