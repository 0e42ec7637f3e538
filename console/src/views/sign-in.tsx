import type { VNode } from "preact";
import { Refusal, request } from "../api/client";
import { setToken } from "../api/session";
import { Form, Input, type Submit, textIn } from "../kit/controls";

const signIn: Submit = async (fields) => {
  const token = textIn(fields, "token");
  const wrong = new Refusal("Unauthorized", "the service does not know this token; check that all of it was copied");
  if (!/^[ -~]+$/.test(token)) throw wrong;
  await request("GET", "/caller", undefined, token).catch((error) => {
    throw error.code === wrong.code ? wrong : error;
  });
  setToken(token, fields.has("remember"));
};

export function SignIn(): VNode {
  return (
    <main class="sign-in card">
      <h1 class="brand">
        <img src="console/icon.svg" alt="" />
        Sign in to Stepwell
      </h1>
      <Form submits="Sign in" onSubmit={signIn}>
        <Input
          label="Token"
          name="token"
          type="password"
          hint="The first is in admin.token, in the service's data folder."
        />
        <label class="row">
          <input type="checkbox" name="remember" />
          Stay signed in on this browser
        </label>
      </Form>
    </main>
  );
}
