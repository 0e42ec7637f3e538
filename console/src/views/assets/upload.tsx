import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { getAll, path, Refusal, send, storeContent } from "../../api/client";
import { useLoad } from "../../api/hooks";
import type { Asset, Project, Template } from "../../api/types";
import { Dialog, Input, Labelled, Select, type Submit, textIn } from "../../kit/controls";
import { bytes } from "../../kit/format";
import { go } from "../../kit/route";
import { Choices, chosenIn } from "./choices";

type NewFile = { path: string; hash: string; mtime: number };

/** Gives a form's fields for files, and what stores those that were picked. */
function useFiles(): [VNode, (fields: FormData) => Promise<NewFile[]>] {
  const [progress, setProgress] = useState<{ sent: number; total: number } | null>(null);
  const store = async (fields: FormData) => {
    const files = (fields.getAll("files") as File[]).filter((file) => file.name);
    const [total, stored] = [files.reduce((sum, file) => sum + file.size, 0), [] as NewFile[]];
    let before = 0;
    try {
      for (const file of files) {
        const hash = await storeContent(file, (sent) => setProgress({ sent: before + sent, total }));
        stored.push({
          path: file.webkitRelativePath.replace(/^[^/]*\//, "") || file.name,
          hash,
          mtime: file.lastModified * 1000,
        });
        before += file.size;
      }
    } finally {
      setProgress(null);
    }
    return stored;
  };
  const inputs = (
    <>
      <Labelled label="Files">{(id) => <input id={id} name="files" type="file" multiple />}</Labelled>
      <Labelled label="Or a whole folder">
        {(id) => <input id={id} name="files" type="file" {...{ webkitdirectory: true }} />}
      </Labelled>
      {progress && (
        <Labelled label={`Sent ${bytes(progress.sent)} of ${bytes(progress.total)}`}>
          {(id) => <progress id={id} value={progress.sent} max={progress.total} />}
        </Labelled>
      )}
    </>
  );
  return [inputs, store];
}

export function UploadAsset({ project: { projectId, permittedTemplateIds: permitted } }: { project: Project }): VNode {
  const [[inputs, store], [chosen, choose]] = [useFiles(), useState("")];
  const templates = useLoad(() => getAll<Template>("/templates"), []).data?.filter(
    (each) => !permitted || permitted.includes(each.templateId) || permitted.includes(each.templateName),
  );
  const template = chosen || templates?.[0]?.templateId;
  const upload: Submit = async (fields) => {
    const metadataAttributes = Object.fromEntries(
      Object.entries(chosenIn(fields)).filter(([, value]) => value !== null),
    );
    const asset = await send<Asset>("POST", path`/projects/${projectId}/assets`, {
      assetName: textIn(fields, "name"),
      template,
      metadataAttributes,
      files: await store(fields),
    });
    go(path`/projects/${projectId}/assets/${asset.assetId}`);
  };
  return (
    <Dialog label="Upload an asset" needs="write" isMain submits="Upload" onSubmit={upload}>
      <Input label="Name" name="name" />
      {template && (
        <Select
          label="Template"
          options={templates?.map((each) => [each.templateId, each.templateName]) ?? []}
          value={template}
          onChange={choose}
        />
      )}
      <Choices key={template} project={projectId} template={template} />
      {inputs}
    </Dialog>
  );
}

export function AddFiles({ asset }: { asset: string }): VNode {
  const [inputs, store] = useFiles();
  const add: Submit = async (fields) => {
    const files = await store(fields);
    if (files.length === 0) throw new Refusal("Invalid", "no file is picked; pick some files or a folder");
    await send("POST", `${asset}/files`, { files, complete: true });
  };
  return (
    <Dialog label="Add files" needs="write" submits="Upload" onSubmit={add}>
      {inputs}
    </Dialog>
  );
}
