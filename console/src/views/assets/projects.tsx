import type { VNode } from "preact";
import { get, path, send } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { AssetSummary, Project } from "../../api/types";
import { Dialog, Input, type Submit, textIn } from "../../kit/controls";
import { Card, Loaded, View } from "../../kit/layout";
import { go } from "../../kit/route";
import { type Columns, PagedTable } from "../../kit/table";
import { Time } from "../../kit/text";
import { Links } from "./links";
import { Attributes } from "./metadata";
import { UploadAsset } from "./upload";

const PROJECTS: Columns<Project> = {
  Name: (each) => (
    <>
      <a href={path`#/projects/${each.projectName}`}>{each.projectName}</a>
      <small>{each.description}</small>
    </>
  ),
  Templates: (each) => each.permittedTemplateIds?.join(", ") ?? "Any",
};

const ASSETS: Columns<AssetSummary> = {
  Name: (each) => <a href={path`#/projects/${each.projectId}/assets/${each.assetId}`}>{each.assetName}</a>,
  Attributes: (each) => Object.keys(each.metadataAttributes).length,
  Changed: (each) => <Time at={each.updatedAt} />,
};

const add: Submit = async (fields) =>
  go(
    path`/projects/${(await send<Project>("POST", "/projects", { projectName: textIn(fields, "name") })).projectName}`,
  );

export function ProjectList(): VNode {
  return (
    <View
      title="Projects"
      about="Assets, their files and their metadata."
      actions={
        <Dialog label="New project" needs="admin" isMain submits="Create" onSubmit={add}>
          <Input label="Name" name="name" />
        </Dialog>
      }
    >
      <Card>
        <PagedTable
          from="/projects"
          columns={PROJECTS}
          idOf={(each) => each.projectId}
          empty="No projects yet. Make one, and upload an asset to it."
        />
      </Card>
    </View>
  );
}

export function ProjectView({ id }: { id: string }): VNode {
  return (
    <Loaded from={useLoad(() => get<Project>(path`/projects/${id}`), [id], true)}>
      {(project) => (
        <View
          title={project.projectName}
          about={project.description}
          above={[["Projects", "/projects"]]}
          actions={<UploadAsset project={project} />}
        >
          <Card title="Assets">
            <PagedTable
              from={path`/projects/${id}/assets`}
              columns={ASSETS}
              idOf={(each) => each.assetId}
              empty="No assets yet. Upload one here, or with `stepwell asset upload`."
            />
          </Card>
          <div class="halves">
            <Card title="Metadata">
              <Attributes of={project} />
            </Card>
            <Links project={project.projectId} />
          </div>
        </View>
      )}
    </Loaded>
  );
}
