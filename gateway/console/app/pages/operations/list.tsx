import type { JSX } from "preact";
import type { OperationSummary } from "../../../../../client/browser.ts";
import { brief, when } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { href } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { Card, Heading, Table } from "../../parts/layout.tsx";
import { Tally } from "../../parts/outcomes.tsx";
import { Empty, Shown } from "../../parts/states.tsx";

function Group({ title, operations }: { title: string; operations: OperationSummary[] }): JSX.Element | null {
  if (operations.length === 0) return null;
  return (
    <Card title={title}>
      <Table
        headings={["Call", "Outcomes", "By", "Started"]}
        rows={operations.map(({ correlation_id: id, selector, counts, offline, caller, created_at }) => [
          id,
          <a class="code" href={href(`operations/${id}`)}>
            {brief(selector, 100)}
          </a>,
          <Tally counts={counts} offline={offline} />,
          caller,
          <time>{when(created_at)}</time>,
        ])}
      />
    </Card>
  );
}

export function OperationList(): JSX.Element {
  const { fleet, may } = useSession();
  const listed = useQuery((signal) => fleet.operations({ limit: 50, signal }), [], { everyMs: 2000 });
  return (
    <>
      <Heading title="Operations" note="The latest 50.">
        {may("call") && (
          <a class="button" href={href("call")}>
            New call
          </a>
        )}
      </Heading>
      <Shown from={listed}>
        {({ operations }) => (
          <>
            {operations.length === 0 && (
              <Empty title="No operations yet">A broadcast appears here, with what became of each target.</Empty>
            )}
            <Group title="Running" operations={operations.filter(({ done }) => !done)} />
            <Group title="Finished" operations={operations.filter(({ done }) => done)} />
          </>
        )}
      </Shown>
    </>
  );
}
