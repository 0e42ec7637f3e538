import { SQLDialect, StandardSQL, sql } from "@codemirror/lang-sql";
import type { Diagnostic } from "@codemirror/lint";
import type { EditorState } from "@codemirror/state";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { apply, create, getAll, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import { useMay } from "../../api/session";
import type { Stream, Task, Values } from "../../api/types";
import { Action, Input, LinkButton } from "../../kit/controls";
import { type Check, Editor } from "../../kit/editor";
import { Card, Empty, Loaded, View } from "../../kit/layout";
import { go } from "../../kit/route";
import { PagedTable, Records } from "../../kit/table";
import { Warnings } from "../../kit/text";
import { TaskView, taskColumns } from "./task";

type Preview = { records: Values[]; isComplete: boolean; stream: Stream };

const FLINK = SQLDialect.define({ ...StandardSQL.spec, identifierQuotes: "`" });

function placed({ doc }: EditorState, told: string): Diagnostic {
  const [, line = "1", column = "1", message = told] =
    /^line (\d+), column (\d+) of the SQL \(`.*?`\): (.*)$/s.exec(told) ?? [];
  const { from: start, text } = doc.line(Math.min(Number(line), doc.lines));
  const before = [...text].slice(0, Number(column) - 1).join("").length;
  return {
    from: start + before,
    to: start + before + (/^(`[^`]*`|\w+|.)/.exec(text.slice(before))?.[0].length ?? 0),
    severity: "error",
    message,
  };
}

const check: Check = ({ state }) =>
  send("POST", "/previews", { sql: state.doc.toString(), limit: 0 }).then(
    () => [],
    (error) => (error.code === "Invalid" ? [placed(state, error.message)] : []),
  );

function Workbench({ task, streams }: { task?: Task; streams: Stream[] }): VNode {
  const [[text, setText], [name, setName]] = [
    useState(task?.spec.sql ?? `INSERT INTO results\nSELECT * FROM \`${streams[0]?.metadata.name}\``),
    useState(""),
  ];
  const [[preview, setPreview], mayEdit] = [useState<Preview | null>(null), useMay("write")];
  const schema = Object.fromEntries(
    streams.map(({ metadata, spec }) => [metadata.name, spec.schema_v2.fields.map((field) => field.name)]),
  );
  const save = async () => {
    if (task) return apply({ ...task, spec: { ...task.spec, sql: text } }).then(() => "Saved");
    await create({
      kind: "pipeline",
      metadata: { name: name.trim() },
      spec_version: "v2",
      spec: { type: "SQL", sql: text },
    });
    go(path`/pipelines/${name.trim()}`);
  };
  const missing = preview && !(preview.stream.metadata.name in schema) && preview.stream;
  return (
    <>
      <Card title="SQL">
        {!task && <Input label="Name" name="name" onChange={setName} />}
        <Editor
          label="SQL"
          starts={text}
          language={sql({ dialect: FLINK, schema, upperCaseKeywords: true })}
          check={check}
          onChange={setText}
          isReadOnly={!mayEdit}
        />
        <div class="row">
          <Action label={task ? "Save" : "Create"} needs="admin" isMain work={save} />
          <Action
            label="Preview"
            needs="write"
            work={async () => setPreview(await send<Preview>("POST", "/previews", { sql: text }))}
          />
        </div>
      </Card>
      {preview && (
        <Card
          title="Result"
          actions={
            missing && (
              <Action label={`Create the stream ${missing.metadata.name}`} needs="admin" work={() => create(missing)} />
            )
          }
        >
          <Warnings
            all={
              preview.isComplete ? [] : ["It stopped reading after ten seconds, so this is of the older records alone."]
            }
          />
          <Records rows={preview.records} empty="No rows come of the records that its streams hold now." />
        </Card>
      )}
    </>
  );
}

function WithStreams({ task }: { task?: Task }): VNode {
  return (
    <Loaded from={useLoad(() => getAll<Stream>("/streams"), [])}>
      {(streams) =>
        streams.length > 0 ? (
          <Workbench task={task} streams={streams} />
        ) : (
          <Card>
            <Empty text="A pipeline reads a stream. Make one first." />
          </Card>
        )
      }
    </Loaded>
  );
}

export function PipelineList(): VNode {
  return (
    <View
      title="Pipelines"
      about="SQL that runs continuously, from streams to a stream."
      actions={<LinkButton label="New pipeline" needs="write" isMain to="/new/pipelines" />}
    >
      <Card>
        <PagedTable
          from="/pipelines"
          columns={taskColumns({})}
          idOf={(each) => each.metadata.name}
          empty="No pipelines yet. Write a query, preview it, and create one."
        />
      </Card>
    </View>
  );
}

export function NewPipeline(): VNode {
  return (
    <View title="New pipeline" above={[["Pipelines", "/pipelines"]]}>
      <WithStreams />
    </View>
  );
}

export function PipelineView({ id }: { id: string }): VNode {
  return (
    <TaskView kind="pipelines" id={id} facts={({ status }) => ({ Version: status?.active_version })}>
      {(task) => task.spec.sql && <WithStreams task={task} />}
    </TaskView>
  );
}
