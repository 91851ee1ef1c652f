// What a NATS user must be allowed. A test keeps docs/nats-account.md in step with this.
import type { Needs, Permission } from "../bus/permissions.ts";
import { subjects } from "../bus/subjects.ts";
import { KINDS, layoutOf, REPEATED, streamNameOf, subjectsOf } from "./layout.ts";
import { SIZING_STREAMS } from "./sizing.ts";

/** Stands for an id in a subject. No process, operation, consumer or inbox has it. */
const ANY = "probe";
/** Every installation has this tenant. What only another tenant is refused shows once that one is used. */
const TENANT = "default";

const STREAMS = KINDS.map(streamNameOf);
const BUCKETS = KINDS.filter((kind) => !layoutOf(kind).log);
const TOPICS = ["deliveries", "credits", "sightings", "outcomes", "snapshot-requests", "snapshots"] as const;

const publish = (pattern: string, samples: readonly string[]): Permission => ({ action: "publish", pattern, samples });
const subscribe = (pattern: string, samples: readonly string[]): Permission => ({
  action: "subscribe",
  pattern,
  samples,
});

/** The first `*` of the request stands for a stream. */
const api = (request: string, streams = STREAMS): Permission =>
  publish(
    `$JS.API.${request}`,
    streams.map((stream) => `$JS.API.${request.replace("*", stream).replace("*", ANY)}`),
  );

const logSubjects = [
  subjects.operation(TENANT, ANY),
  subjects.results(TENANT, ANY),
  subjects.storedCancellations,
  ...[subjects.started, subjects.calls, subjects.events, subjects.audit, subjects.messages].map((of) => of(TENANT)),
  subjects.messageBodies(TENANT),
];
const liveSubjects = [subjects.unstored(TENANT, ANY), subjects.chunks(TENANT, ANY)];
const processSubjects = [
  ...Object.values(subjects).filter((each) => typeof each === "string" && each.startsWith("fleetcall-process.")),
  ...BUCKETS.map((kind) => subjects.bucketChanges(streamNameOf(kind))),
  ...TOPICS.map((topic) => subjects.toProcess(ANY, topic)),
] as string[];
const answers = subscribe("_INBOX.>", [`_INBOX.${ANY}`, `_INBOX.${ANY}.*`]);
const snapshotAcks = STREAMS.map((stream) => `$JS.SNAPSHOT.ACK.${stream}.${ANY}.0.0`);

const servicePermissions = (deleted: string[]): Permission[] => [
  answers,
  publish("_INBOX.>", [`_INBOX.${ANY}`, `_INBOX.${ANY}.0`]),
  publish("$JS.API.INFO", ["$JS.API.INFO"]),
  ...["STREAM.CREATE.*", "STREAM.INFO.*"].map((request) => api(request, [...STREAMS, ...SIZING_STREAMS])),
  api("STREAM.DELETE.*", deleted),
  ...["STREAM.UPDATE.*", "STREAM.PURGE.*", "STREAM.MSG.GET.*"].map((request) => api(request)),
  ...["CONSUMER.CREATE.*", "CONSUMER.MSG.NEXT.*.*", "CONSUMER.DELETE.*.*"].map((request) => api(request)),
  ...BUCKETS.map((kind) =>
    publish(subjectsOf(kind), [subjectsOf(kind).replace(">", kind === "installation" ? "record" : `${TENANT}.${ANY}`)]),
  ),
  publish("fleetcall.>", [...logSubjects, ...liveSubjects]),
  publish("fleetcall-process.>", processSubjects),
  subscribe("fleetcall.>", liveSubjects),
  subscribe("fleetcall-process.>", processSubjects),
  subscribe(
    `${REPEATED}>`,
    logSubjects.map((subject) => subject.replace("fleetcall.", REPEATED)),
  ),
];

const listing = publish("$JS.API.STREAM.LIST", ["$JS.API.STREAM.LIST"]);

export const NEEDS = {
  service: { permissions: servicePermissions(SIZING_STREAMS), unheard: `_INBOX.${ANY}.trace` },
  backup: {
    permissions: [answers, listing, api("STREAM.SNAPSHOT.*"), publish("$JS.SNAPSHOT.ACK.>", snapshotAcks)],
    unheard: snapshotAcks[0]!,
  },
  restore: {
    permissions: [
      ...servicePermissions([...SIZING_STREAMS, ...STREAMS]),
      listing,
      api("STREAM.RESTORE.*"),
      publish(
        "$JS.SNAPSHOT.RESTORE.>",
        STREAMS.map((stream) => `$JS.SNAPSHOT.RESTORE.${stream}.${ANY}`),
      ),
    ],
    unheard: `_INBOX.${ANY}.trace`,
  },
} satisfies Record<string, Needs>;
