import { z } from "zod";
import { call, field, http, plugin, step } from "#stepwell";

const post = step({
  type: "myPlugin",
  description: "Posts the mapped fields to a URL.",
  config: z.object({ url: field.endpoint.describe("Where to post. The step may call this origin only.") }),
  examples: [{ url: "https://hooks.example/scans" }],
  run(config) {
    const request = new http.Request("POST", config.url).jsonText(call.payloadText());
    return request.idempotent().send().intoOutcome();
  },
});

export default plugin("my-plugin", "0.1.0", post);
