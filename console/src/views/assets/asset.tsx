import type { VNode } from "preact";
import { get, getAll, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Asset, Project, Template } from "../../api/types";
import { Dialog, Select, textIn } from "../../kit/controls";
import { Card, Loaded, View } from "../../kit/layout";
import { Runs } from "../invocations/list";
import { Choices, chosenIn } from "./choices";
import { Files } from "./files";
import { Attributes, Suggestions } from "./metadata";
import { AddFiles } from "./upload";

function NoTemplate({ route, permitted }: { route: string; permitted?: string[] }): VNode {
  const all = useLoad(() => getAll<Template>("/templates"), []).data?.map((each) => each.templateName);
  return (
    <div class="notice row busy">
      <p class="wide">It has no template, so only default connectors run on it.</p>
      <Dialog
        label="Set a template"
        needs="write"
        submits="Save"
        onSubmit={(fields) => send("PATCH", route, { template: textIn(fields, "template") })}
      >
        <Select label="Template" name="template" options={permitted ?? all ?? []} />
      </Dialog>
    </div>
  );
}

export function AssetView({ project, id }: { project: string; id: string }): VNode {
  const route = path`/projects/${project}/assets/${id}`;
  const { projectName = "Project", permittedTemplateIds } =
    useLoad(() => get<Project>(path`/projects/${project}`), [project]).data ?? {};
  const choose = (asset: Asset) => (
    <Dialog
      label="Choose values"
      needs="write"
      submits="Save"
      onSubmit={(fields) => send("PATCH", route, { metadataAttributes: chosenIn(fields) })}
    >
      <Choices
        project={project}
        template={asset.templateId}
        starts={asset.metadataAttributes}
        empty="No field provider offers values here. Approve one on this asset's template."
      />
    </Dialog>
  );
  return (
    <Loaded from={useLoad(() => get<Asset>(route), [route], true)}>
      {(asset) => (
        <View
          title={asset.assetName}
          about={asset.assetId}
          above={[
            ["Projects", "/projects"],
            [projectName, path`/projects/${project}`],
          ]}
        >
          {!asset.templateId && <NoTemplate route={route} permitted={permittedTemplateIds} />}
          <div class="halves">
            <Card title="Files" actions={<AddFiles asset={route} />}>
              <Files of={asset} asset={route} />
            </Card>
            <Card title="Metadata" actions={choose(asset)}>
              <Attributes of={asset} />
              <Suggestions of={asset} asset={route} />
            </Card>
          </div>
          <Card title="Runs">
            <Runs
              where={{ asset: asset.assetId }}
              empty="Nothing has run on it. Approve a connector on its template."
            />
          </Card>
        </View>
      )}
    </Loaded>
  );
}
