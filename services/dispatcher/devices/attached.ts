import type { Session } from "./session.ts";

const NONE: ReadonlyMap<string, Session> = new Map();

/** The session of each device that this dispatcher holds. */
export class Attached {
  private readonly tenants = new Map<string, Map<string, Session>>();

  of(tenant: string): ReadonlyMap<string, Session> {
    return this.tenants.get(tenant) ?? NONE;
  }

  /** Returns the session that it takes the place of. */
  add(session: Session): Session | undefined {
    const { tenant } = session.principal;
    const sessions = this.tenants.get(tenant) ?? new Map<string, Session>();
    const earlier = sessions.get(session.id);
    this.tenants.set(tenant, sessions.set(session.id, session));
    return earlier;
  }

  /** Returns false if the session was not its device's latest. */
  remove(session: Session): boolean {
    const sessions = this.tenants.get(session.principal.tenant);
    return sessions?.get(session.id) === session && sessions.delete(session.id);
  }
}
