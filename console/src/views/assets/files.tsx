// Users' content never gets a URL in the console's origin that a browser would show as a page.

import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { path, request } from "../../api/client";
import type { Asset, StoredFile } from "../../api/types";
import { Action } from "../../kit/controls";
import { bytes } from "../../kit/format";
import { Empty } from "../../kit/layout";
import { Attributes, Suggestions } from "./metadata";

const MOST_PREVIEW_BYTES = 8 << 20;
const AT_A_TIME = 50;

type Props = { asset: string; file: StoredFile };

async function contentOf({ asset, file }: Props, type: string): Promise<Blob> {
  return new Blob([await (await request("GET", asset + path`/files/${file.fileId}`)).blob()], { type });
}

async function download(props: Props): Promise<void> {
  const href = URL.createObjectURL(await contentOf(props, "application/octet-stream"));
  Object.assign(document.createElement("a"), { href, download: props.file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function isImage({ type, size }: StoredFile): boolean {
  return /^image\/(png|jpeg|gif|webp|avif|svg\+xml)$/.test(type) && size <= MOST_PREVIEW_BYTES;
}

/** As a `data:` URL, which has no origin. */
function Picture({ asset, file }: Props): VNode | null {
  const [source, setSource] = useState("");
  // The hash stands for the content.
  useEffect(() => {
    const reader = Object.assign(new FileReader(), { onload: () => setSource(String(reader.result)) });
    contentOf({ asset, file }, file.type).then(
      (blob) => reader.readAsDataURL(blob),
      () => setSource(""),
    );
  }, [file.hash]);
  return source ? (
    <img class="picture" src={source} alt={`Preview of ${file.name}`} onError={() => setSource("")} />
  ) : null;
}

function Entry({ asset, file, derivedOf }: Props & { derivedOf: (file: StoredFile) => StoredFile[] }): VNode {
  const [[isOpen, setOpen], derived] = [useState(false), derivedOf(file)];
  const shown =
    derived.find((each) => each.preview && isImage(each)) ??
    (isImage(file) && !(file.preview && file.derivedFromId) && file);
  const suggested = Object.keys(file.suggestions ?? {}).length;
  return (
    <li>
      <details onToggle={(event) => setOpen(event.currentTarget.open)}>
        <summary>
          <strong>{file.path}</strong>{" "}
          <span class="muted">
            {bytes(file.size)} · {file.type}
          </span>{" "}
          {suggested > 0 && <span class="badge busy">{suggested} suggested</span>}
        </summary>
        {isOpen && (
          <div class="stack">
            <Attributes of={file} />
            <Suggestions of={file} asset={asset} file={file.fileId} />
            <div class="row">
              <Action label="Download" needs="read" work={() => download({ asset, file })} />
            </div>
          </div>
        )}
      </details>
      {shown && <Picture asset={asset} file={shown} />}
      {derived.length > 0 && (
        <ul aria-label={`Derived from ${file.name}`}>
          {derived.map((each) => (
            <Entry key={each.fileId} asset={asset} file={each} derivedOf={derivedOf} />
          ))}
        </ul>
      )}
    </li>
  );
}

export function Files({ of, asset }: { of: Asset; asset: string }): VNode {
  const [[limit, setLimit], bySource] = [
    useState(AT_A_TIME),
    Map.groupBy(of.derivedFiles, (file) => file.derivedFromId ?? ""),
  ];
  const roots = [...of.files, ...(bySource.get("") ?? [])];
  if (roots.length === 0) return <Empty text="It has no files. Add some." />;
  return (
    <>
      <ul class="files">
        {roots.slice(0, limit).map((file) => (
          <Entry
            key={file.fileId}
            asset={asset}
            file={file}
            derivedOf={(source) => bySource.get(source.fileId) ?? []}
          />
        ))}
      </ul>
      {roots.length > limit && (
        <div class="row">
          <button type="button" onClick={() => setLimit(2 * limit)}>
            Show more of the {roots.length}
          </button>
        </div>
      )}
    </>
  );
}
