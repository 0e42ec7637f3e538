// The job as a Restate service: the call that goes out is one durable step.
import { Agent, request } from "node:http";
import { setTimeout } from "node:timers/promises";
import { serve, service } from "@restatedev/restate-sdk";

const agent = new Agent({ keepAlive: true });

const post = (path, body) =>
  new Promise((resolve, reject) => {
    const options = { method: "POST", agent, headers: { "content-type": "application/json" } };
    request(`http://${process.env.RECEIVER}/${path}`, options, (response) => {
      response.resume();
      resolve(response.statusCode);
    })
      .on("error", reject)
      .end(JSON.stringify(body));
  });

const deliver = async (context, event) => {
  const mapped = {};
  for (let field = 0; field < 10; field++) mapped[`mapped${field}`] = event.metadataAttributes[`field${field}`];
  await context.run("post", () => post(event.assetName, mapped));
};

const port = await serve({ services: [service({ name: "relay", handlers: { deliver } })], port: 9080 });

const registration = {
  method: "POST",
  headers: { "content-type": "application/json" },
  body: JSON.stringify({ uri: `http://127.0.0.1:${port}` }),
};
for (let tries = 0; tries < 3000; tries++) {
  const answer = await fetch("http://127.0.0.1:9070/deployments", registration).catch(() => null);
  if (answer?.ok) break;
  await setTimeout(20);
}
