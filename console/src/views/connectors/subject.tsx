// What a run is on, and its parameters, as fields of a form.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, getAll, path } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { AssetSummary, Page, Parameter, Project, StoredFile, Trigger, Values } from "../../api/types";
import { Input, Select, textIn } from "../../kit/controls";
import { asText } from "../../kit/format";
import { Empty } from "../../kit/layout";

const MOST_LISTED = 200;

/** A list that is too long to choose from is typed into. */
function Choice({
  label,
  name,
  from,
  onChange,
}: {
  label: string;
  name: string;
  from?: Page<[string, string]>;
  onChange?: (value: string) => void;
}): VNode {
  if (from?.nextToken) return <Input label={label} name={name} starts={from.items[0]?.[1]} onChange={onChange} />;
  return <Select label={label} name={name} options={from?.items ?? []} onChange={onChange} />;
}

async function choices<T>(target: string, pair: (item: T) => [string, string]): Promise<Page<[string, string]>> {
  const page = await get<Page<T>>(target, { limit: MOST_LISTED });
  return { ...page, items: page.items.map(pair) };
}

function InProject({ project, resource }: { project: string; resource: string }): VNode {
  const [chosen, choose] = useState("");
  const assets = useLoad(
    () => choices<AssetSummary>(path`/projects/${project}/assets`, (each) => [each.assetId, each.assetName]),
    [project],
  ).data;
  const asset = resource !== "asset" && (chosen || assets?.items[0]?.[0]);
  const files = useLoad(
    async () =>
      asset
        ? choices<StoredFile>(path`/projects/${project}/assets/${asset}/files`, (each) => [each.path, each.path])
        : undefined,
    [asset],
  ).data;
  if (assets?.items.length === 0) return <Empty text="This project has no asset. Upload one to it first." />;
  return (
    <>
      <Choice label="Asset" name="asset" from={assets} onChange={choose} />
      {resource !== "asset" && <Choice label="File" name="file" from={files} />}
    </>
  );
}

export function Subject({ resource }: { resource: string }): VNode {
  const [[chosen, choose], projects] = [useState(""), useLoad(() => getAll<Project>("/projects"), []).data];
  const project = chosen || projects?.[0]?.projectId;
  if (projects?.length === 0) return <Empty text="There is no project to run on. Make one under Projects." />;
  return (
    <>
      <Select
        label="Project"
        name="project"
        options={projects?.map((each) => [each.projectId, each.projectName]) ?? []}
        onChange={choose}
      />
      {project && resource !== "project" && <InProject key={project} project={project} resource={resource} />}
    </>
  );
}

function eventsOfOne({ resources, events, schedule, webhook }: Trigger): string[] {
  if (!resources && schedule) return ["schedule.tick"];
  if (!resources && webhook) return ["webhook.delivery"];
  return [resources ?? []].flat().flatMap((resource) => [events ?? []].flat().map((event) => `${resource}.${event}`));
}

export function eventsOf(triggers: Trigger[]): string[] {
  return [...new Set(triggers.flatMap(eventsOfOne))];
}

/** What a run for the event is on. A message is on nothing, unless its trigger has `bind`. */
export function resourceOf(triggers: Trigger[], event: string): string | undefined {
  const [resource = ""] = event.split(".");
  if (!["stream", "schedule", "webhook"].includes(resource)) return resource;
  const bind = triggers.find((trigger) => eventsOfOne(trigger).includes(event))?.bind;
  return bind && (Object.keys(bind).length > 1 ? "asset" : "project");
}

export function parametersOf(triggers: Trigger[], event: string): [string, Parameter][] {
  return Object.entries(
    Object.assign(
      {},
      ...triggers
        .filter((trigger) => eventsOfOne(trigger).includes(event))
        .map((trigger) => trigger.parameterDefinitions),
    ),
  );
}

export function Parameters({ all }: { all: [string, Parameter][] }): VNode {
  const field = ([name, each]: [string, Parameter]) => {
    const usual = each.default === undefined ? undefined : [each.default].flat().map(asText).join(", ");
    const options = each.allowedValues?.map(asText) ?? (each.type === "boolean" ? ["true", "false"] : undefined);
    if (options && !each.multipleValues)
      return (
        <Select
          key={name}
          label={name}
          name={`$${name}`}
          options={options}
          none={usual ? `Default (${usual})` : "Not given"}
        />
      );
    const hint = [
      each.description,
      each.type,
      options?.join(", "),
      each.multipleValues && "several, with commas between",
    ]
      .filter(Boolean)
      .join("; ");
    return <Input key={name} label={name} name={`$${name}`} hint={hint} starts={usual} isOptional={!each.required} />;
  };
  return <>{all.map(field)}</>;
}

/** The service turns each parameter's text into its type. */
export function runRequest(fields: FormData, all: [string, Parameter][]): Values {
  const given = all.map(([name, each]) => [name, textIn(fields, `$${name}`), each] as const).filter(([, text]) => text);
  const parameters = Object.fromEntries(
    given.map(([name, text, each]) => [name, each.multipleValues ? text.split(/\s*,\s*/) : text]),
  );
  return {
    ...Object.fromEntries(["project", "asset", "file"].map((name) => [name, fields.get(name) ?? undefined])),
    parameters,
  };
}
