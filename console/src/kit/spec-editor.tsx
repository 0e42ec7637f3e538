// Edits a resource's `spec` as JSON, and has the service check it as it is typed.

import { json, jsonParseLinter } from "@codemirror/lang-json";
import { ensureSyntaxTree } from "@codemirror/language";
import type { Diagnostic } from "@codemirror/lint";
import type { EditorState } from "@codemirror/state";
import type { SyntaxNode } from "@lezer/common";
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { apply, create, parseJson, path, Refusal } from "../api/client";
import { useMay } from "../api/session";
import type { Finding, Resource } from "../api/types";
import { Action, Input } from "./controls";
import { type Check, Editor } from "./editor";
import { indented } from "./format";
import { Card } from "./layout";
import { go } from "./route";

const SPEC = "/documents/0/spec";

function valuesIn(holder: SyntaxNode): SyntaxNode[] {
  const values: SyntaxNode[] = [];
  for (let child = holder.firstChild; child; child = child.nextSibling) if (/^\w/.test(child.name)) values.push(child);
  return values;
}

/** Marks the value that it points at, or for one of many lines, its key. */
function placed(state: EditorState, { pointer, isKey, severity, message, help }: Finding): Diagnostic {
  let [value, key]: (SyntaxNode | null | undefined)[] = [
    ensureSyntaxTree(state, state.doc.length, 1000)?.topNode.firstChild,
  ];
  for (const step of pointer.slice(SPEC.length).split("/").slice(1)) {
    const [name, parts]: [string, SyntaxNode[]] = [
      step.replaceAll("~1", "/").replaceAll("~0", "~"),
      value ? valuesIn(value) : [],
    ];
    const member = parts.find(
      ({ name: kind, firstChild }) =>
        kind === "Property" && JSON.parse(state.sliceDoc(firstChild?.from, firstChild?.to)) === name,
    );
    [value, key] = member ? [member.lastChild, member.firstChild] : [parts[Number(name)] ?? value, null];
  }
  const { from, to } = (key && (isKey || value?.firstChild) ? key : value) ?? { from: 0, to: 0 };
  return { from, to: Math.min(to, state.doc.lineAt(from).to), severity, message: `${message}; ${help}` };
}

/** `isNew` asks for a name. `beside` is given a way to read the spec as it stands. */
type Props = { resource: Resource<unknown>; isNew?: boolean; beside?: (read: () => unknown) => ComponentChildren };

export function SpecEditor({ resource, isNew, beside }: Props): VNode {
  const [[text, setText], [name, setName]] = [
    useState(() => indented(resource.spec)),
    useState(resource.metadata.name),
  ];
  const mayEdit = useMay("admin");
  const read = () => {
    try {
      return parseJson(text);
    } catch {
      throw new Refusal("Invalid", "this is not JSON; mend the line that is marked");
    }
  };
  const whole = (spec: unknown, name: string) => ({ ...resource, metadata: { ...resource.metadata, name }, spec });
  const check: Check = async (view) => {
    const [{ state }, syntax] = [view, jsonParseLinter()(view)];
    if (syntax.length > 0) return syntax;
    const findings: Finding[] = await apply(
      whole(parseJson(state.doc.toString()), isNew ? "not-yet-named" : name),
      true,
    ).then(
      (applied) => applied.warnings,
      (error) => error.problems,
    );
    return findings.filter(({ pointer }) => pointer.startsWith(SPEC)).map((finding) => placed(state, finding));
  };
  const save = async () => {
    await (isNew ? create : apply)(whole(read(), name.trim()));
    if (isNew) go(path`/${`${resource.kind}s`}/${name.trim()}`);
    return "Saved";
  };
  return (
    <div class={beside && mayEdit ? "halves" : "stack"}>
      <Card title="Definition">
        {isNew && <Input label="Name" name="name" onChange={setName} />}
        <Editor
          label="Definition, as JSON"
          starts={text}
          language={json()}
          check={check}
          onChange={setText}
          isReadOnly={!mayEdit}
        />
        <div class="row">
          <Action label={isNew ? "Create" : "Save"} needs="admin" isMain work={save} />
        </div>
      </Card>
      {mayEdit && beside?.(read)}
    </div>
  );
}
