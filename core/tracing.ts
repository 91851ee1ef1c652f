export type SpanKind = "client" | "server" | "producer" | "consumer";
export type Attributes = Record<string, string | number>;

export interface Span {
  /** Its W3C trace context, for the next hop. */
  readonly traceparent: string;
  /** Spans that `work` starts become its children. */
  run<Value>(work: () => Value): Value;
  /** With the code of its error, if it failed. */
  end(errorCode?: string): void;
}

export interface Tracer {
  /** Without a `traceparent`, the span continues the trace that is running. */
  start(name: string, kind: SpanKind, traceparent?: string, attributes?: Attributes): Span;
  /** Sends what is buffered, or gives up after a moment. */
  flush(): Promise<void>;
}

/** Empty unless tracing is on, so that `tracing.tracer?.start(…)` is all that it costs when it is off. */
export const tracing: { tracer?: Tracer; loading?: Promise<void> } = {};

const TRACEPARENT = /^00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

/** A header's value if it is a trace context, and else empty. */
export function readTraceparent(value: unknown): string {
  return typeof value === "string" && TRACEPARENT.test(value) ? value : "";
}

export const inSpan = <Value>(span: Span | undefined, work: () => Value): Value => (span ? span.run(work) : work());
