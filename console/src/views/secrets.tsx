import type { VNode } from "preact";
import { path, send } from "../api/client";
import type { Secret } from "../api/types";
import { Action, Dialog, Input, type Submit, textIn } from "../kit/controls";
import { Card, View } from "../kit/layout";
import { type Columns, PagedTable } from "../kit/table";
import { Time } from "../kit/text";

function Value(): VNode {
  return <Input label="Value" name="value" type="password" hint="It cannot be read again, here or through the API." />;
}

const COLUMNS: Columns<Secret> = {
  Name: ({ secretName }) => <strong>{secretName}</strong>,
  Value: ({ hasValue }) => (hasValue ? "Set" : "Not set"),
  Changed: ({ updatedAt }) => <Time at={updatedAt} />,
  Actions: ({ secretId, secretName, description }) => (
    <div class="row">
      <Dialog
        label="Write a value"
        needs="admin"
        submits="Save"
        onSubmit={(fields) =>
          send("PUT", path`/secrets/${secretId}`, { secretName, description, value: fields.get("value") })
        }
      >
        <Value />
      </Dialog>
      <Action
        label="Delete"
        needs="admin"
        asks={`Delete the secret ${secretName}?`}
        work={() => send("DELETE", path`/secrets/${secretId}`)}
      />
    </div>
  ),
};

export function SecretList(): VNode {
  const add: Submit = (fields) =>
    send("POST", "/secrets", { secretName: textIn(fields, "name"), value: fields.get("value") });
  return (
    <View
      title="Secrets"
      about="Credentials that the host adds to requests. No plugin sees them."
      actions={
        <Dialog label="New secret" needs="admin" isMain submits="Create" onSubmit={add}>
          <Input label="Name" name="name" />
          <Value />
        </Dialog>
      }
    >
      <Card>
        <PagedTable
          from="/secrets"
          columns={COLUMNS}
          idOf={(secret) => secret.secretId}
          empty="No secrets yet. Add one, and name it in a connector as `stepwell:NAME`."
        />
      </Card>
    </View>
  );
}
