/** Every NATS subject that fleetcall uses. Tenant names, process ids and correlation ids are safe as tokens. */
export const subjects = {
  // Stored in JetStream.
  operation: (tenant: string, correlationId: string) => `fleetcall.${tenant}.operation.${correlationId}`,
  results: (tenant: string, correlationId: string) => `fleetcall.${tenant}.operation.${correlationId}.results`,
  started: (tenant: string) => `fleetcall.${tenant}.started.all`,
  /** One log for all tenants, under a name that none can have. */
  storedCancellations: "fleetcall._.started.cancellations",
  calls: (tenant: string) => `fleetcall.${tenant}.calls.all`,
  events: (tenant: string) => `fleetcall.${tenant}.events.all`,
  audit: (tenant: string) => `fleetcall.${tenant}.audit.all`,
  messages: (tenant: string) => `fleetcall.${tenant}.messages.all`,
  messageBodies: (tenant: string) => `fleetcall.${tenant}.messages.bodies`,

  // Core NATS only.
  unstored: (tenant: string, correlationId: string) => `fleetcall.${tenant}.unstored.${correlationId}`,
  chunks: (tenant: string, correlationId: string) => `fleetcall.${tenant}.chunks.${correlationId}`,
  leases: "fleetcall-process.leases",
  announcements: "fleetcall-process.announcements",
  storeChanges: "fleetcall-process.store-changes",
  bucketChanges: (stream: string) => `fleetcall-process.bucket-writes.${stream}`,
  auditFlushes: "fleetcall-process.audit-flushes",
  callFlushes: "fleetcall-process.call-flushes",
  cancellations: "fleetcall-process.cancellations",
  stops: "fleetcall-process.stops",
  inquiries: "fleetcall-process.inquiries",
  toProcess: (
    processId: string,
    topic: "deliveries" | "credits" | "sightings" | "outcomes" | "snapshot-requests" | "snapshots",
  ) => `fleetcall-process.${processId}.${topic}`,
} as const;

/** Neither JetStream's API nor the subjects of buckets cross a leaf connection, except under the name of their domain. */
export function inDomain(domain: string | undefined, subject: string): string {
  if (domain === undefined) return subject;
  if (subject.startsWith("$JS.API.")) return `$JS.${domain}.${subject.slice("$JS.".length)}`;
  return subject.startsWith("$KV.") ? `$JS.${domain}.API.${subject}` : subject;
}

/** The key of a tenant's record in a bucket. Ids from outside are encoded, since they can hold dots. */
export function bucketKey(tenant: string, id: string): string {
  return `${tenant}.${Buffer.from(id).toString("base64url")}`;
}

export function tenantOfKey(key: string): string {
  return key.slice(0, key.indexOf("."));
}

/** For the subject of a log or of a bucket's key. */
export const tenantOfSubject = (subject: string): string => subject.split(".", 3)[subject.startsWith("$KV.") ? 2 : 1]!;
