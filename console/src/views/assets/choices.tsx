// Drop-downs that field providers feed. A choice narrows the fields that depend on it.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, getAll, parseJson, path } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Connector, Page, ProvidedField, Template, Values } from "../../api/types";
import { Input, Select } from "../../kit/controls";
import { asText } from "../../kit/format";
import { Empty, Loaded } from "../../kit/layout";
import { Problem } from "../../kit/text";
import { runsOn } from "../connectors/approvals";

type Offered = ProvidedField & { connector: string };
type Props = { project: string; template?: string; starts?: Values; empty?: string };

const PREFIX = "attribute ";

async function offeredOn(template?: string): Promise<Offered[]> {
  const [connectors, approving] = await Promise.all([
    getAll<Connector>("/connectors"),
    template ? get<Template>(path`/templates/${template}`) : undefined,
  ]);
  const providers = connectors.filter(
    (each) =>
      each.status === "READY" &&
      !each.connectorConfig.triggers?.length &&
      !each.connectorConfig.resources &&
      runsOn(each, approving),
  );
  const fieldsOf = async ({ connectorId }: Connector) =>
    (await get<Page<ProvidedField>>(path`/connectors/${connectorId}/fields`)).items.map((field) => ({
      ...field,
      connector: connectorId,
    }));
  return (await Promise.all(providers.map(fieldsOf))).flat().filter((field) => field.resource === "asset");
}

function Choice({
  field,
  project,
  chosen,
  onChange,
}: {
  field: Offered;
  project: string;
  chosen: Values;
  onChange: (value: unknown) => void;
}): VNode {
  const [search, setSearch] = useState("");
  const query = {
    project,
    search,
    limit: 200,
    chosen: JSON.stringify(Object.fromEntries(field.dependsOn.map((name) => [name, chosen[name]]))),
  };
  const { data, error } = useLoad(
    () =>
      get<{ items: unknown[]; total: number }>(path`/connectors/${field.connector}/fields/${field.name}/values`, query),
    [query],
  );
  const value = JSON.stringify(chosen[field.name]) ?? "";
  const options = new Map(
    [...(value ? [chosen[field.name]] : []), ...(data?.items ?? [])].map((each) => [
      JSON.stringify(each),
      asText(each),
    ]),
  );
  return (
    <>
      {(search || (data && data.total > data.items.length)) && (
        <Input label={`Search ${field.label}`} name="search" isOptional onChange={setSearch} />
      )}
      <Select
        label={field.label}
        name={`${PREFIX}${field.name}${field.type === "date" ? ":date" : ""}`}
        none="Not set"
        options={[...options]}
        value={value}
        onChange={(text) => onChange(text ? parseJson(text) : undefined)}
      />
      <Problem of={error} />
    </>
  );
}

export function Choices({ project, template, starts = {}, empty }: Props): VNode {
  const [chosen, setChosen] = useState(starts);
  const choose = (fields: Offered[], name: string, value: unknown) => {
    const changes: Values = { [name]: value };
    for (const field of fields)
      if (field.dependsOn.some((earlier) => earlier in changes)) changes[field.name] = undefined;
    setChosen({ ...chosen, ...changes });
  };
  return (
    <Loaded from={useLoad(() => offeredOn(template), [template])}>
      {(fields) =>
        fields.length === 0
          ? empty && <Empty text={empty} />
          : fields.map((field) => (
              <Choice
                key={field.name}
                field={field}
                project={project}
                chosen={chosen}
                onChange={(value) => choose(fields, field.name, value)}
              />
            ))
      }
    </Loaded>
  );
}

/** One that is not set is null, which removes it. */
export function chosenIn(fields: FormData): Values {
  const own = [...fields].filter(([name]) => name.startsWith(PREFIX));
  return Object.fromEntries(
    own.map(([name, text]) => [name.slice(PREFIX.length), text ? parseJson(String(text)) : null]),
  );
}
