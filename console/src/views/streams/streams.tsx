import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, path } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Field, Resource, Stream, Values } from "../../api/types";
import { LinkButton } from "../../kit/controls";
import { bytes, count } from "../../kit/format";
import { Card, Loaded, Tabs, View } from "../../kit/layout";
import { SpecEditor } from "../../kit/spec-editor";
import { type Columns, PagedTable, Records, Table } from "../../kit/table";
import { Code, Facts, Prose, Time } from "../../kit/text";

const ABOVE: [string, string][] = [["Streams", "/streams"]];
const NEWEST = 25;
const STARTER: Resource = {
  kind: "stream",
  metadata: { name: "" },
  spec_version: "v1",
  spec: { schema_v2: { fields: [{ kind: "physical", name: "message", type: "STRING" }] } },
};

function keyOf(stream: Stream): string[] {
  return stream.spec.schema_v2.constraints?.primary_key ?? [];
}

const STREAMS: Columns<Stream> = {
  Name: ({ metadata }) => (
    <>
      <a href={path`#/streams/${metadata.name}`}>{metadata.name}</a>
      <small>{metadata.description}</small>
    </>
  ),
  Key: (stream) => keyOf(stream).join(", ") || "None",
  Records: ({ status }) => count(status?.records ?? 0),
  Size: ({ status }) => bytes(status?.bytes ?? 0),
};

const SET_ASIDE: Columns<{ cause: string; record: string; createdAt: string }> = {
  Cause: ({ cause }) => <Prose text={cause} />,
  Record: ({ record }) => <Code text={record.slice(0, 1000)} />,
  When: ({ createdAt }) => <Time at={createdAt} />,
};

export function StreamList(): VNode {
  return (
    <View
      title="Streams"
      about="Durable, ordered logs of typed records."
      actions={<LinkButton label="New stream" needs="admin" isMain to="/new/streams" />}
    >
      <Card>
        <PagedTable
          from="/streams"
          columns={STREAMS}
          idOf={(each) => each.metadata.name}
          empty="No streams yet. Make one, and fill it with a connection."
        />
      </Card>
    </View>
  );
}

export function NewStream(): VNode {
  return (
    <View title="New stream" above={ABOVE}>
      <SpecEditor resource={STARTER} isNew />
    </View>
  );
}

type RecordPage = { records: Values[]; cursor: string; nextOffset: number; endOffset: number };

async function newest(name: string): Promise<Values[]> {
  const end = (await get<Stream>(path`/streams/${name}`)).status?.end_offset ?? 0;
  const records: Values[] = [];
  let page: RecordPage | undefined;
  while ((page?.nextOffset ?? 0) < end) {
    const start = page ? { cursor: page.cursor } : { from: Math.max(0, end - NEWEST) };
    page = await get<RecordPage>(path`/streams/${name}/records`, { ...start, limit: NEWEST });
    records.push(...page.records);
    if (page.nextOffset >= page.endOffset) break;
  }
  return records.slice(-NEWEST).reverse();
}

function Preview({ name }: { name: string }): VNode {
  const [isLive, setLive] = useState(true);
  return (
    <Card
      title="Newest records"
      actions={
        <button type="button" onClick={() => setLive(!isLive)}>
          {isLive ? "Pause" : "Follow"}
        </button>
      }
    >
      <Loaded from={useLoad(() => newest(name), [name], isLive)}>
        {(rows) => <Records rows={rows} empty="No records yet. Activate a source, or use `stepwell stream put`." />}
      </Loaded>
    </Card>
  );
}

function Fields({ stream }: { stream: Stream }): VNode {
  const { fields, watermarks = [] } = stream.spec.schema_v2;
  const notes = ({ name, kind }: Field) => [
    kind !== "physical" && kind,
    keyOf(stream).includes(name) && "primary key",
    ...watermarks.filter((each) => each.name === name).map((each) => `watermark: ${each.expression}`),
  ];
  const columns: Columns<Field> = {
    Field: ({ name }) => <strong>{name}</strong>,
    Type: (field) => <code>{field.type ?? field.expression}</code>,
    Notes: (field) => notes(field).filter(Boolean).join(", "),
  };
  return (
    <Card>
      <Table rows={fields} columns={columns} empty="It has no fields." />
    </Card>
  );
}

export function StreamView({ id }: { id: string }): VNode {
  return (
    <Loaded from={useLoad(() => get<Stream>(path`/streams/${id}`), [id], true)}>
      {(stream) => (
        <View title={stream.metadata.name} about={stream.metadata.description} above={ABOVE}>
          <Card>
            <Facts
              of={{
                Records: count(stream.status?.records ?? 0),
                Size: bytes(stream.status?.bytes ?? 0),
                "Ever written": count(stream.status?.records_ever ?? 0),
              }}
            />
          </Card>
          <Tabs
            of={{
              Preview: () => <Preview name={id} />,
              Schema: () => <Fields stream={stream} />,
              "Set aside": () => (
                <Card>
                  <PagedTable
                    from={path`/streams/${id}/set-aside`}
                    columns={SET_ASIDE}
                    empty="No record has been set aside."
                  />
                </Card>
              ),
              Definition: () => <SpecEditor resource={stream} />,
            }}
          />
        </View>
      )}
    </Loaded>
  );
}
