import { z } from "zod";
import { aws, Content, call, field, http, log, plugin, record, respond, suspend } from "#stepwell";

function start(config) {
  let size = 0;
  for (const chunk of record.openEventFile()) size += chunk.length;
  const request = new http.Request("POST", config.url).idempotent().body(record.openEventFile());
  request.sign({
    header: "x-signature",
    key: config.signingKey,
    keyEncoding: "hex",
    signedPrefix: "what do ya want ",
    headerPrefix: "v1,",
    encoding: "base64",
  });
  const response = request.send().throwForStatus();
  log.warn(response.header("X-Berth") ?? "");
  const { name } = response.json(z.object({ name: z.string() }));
  return suspend({ size, name }, { seconds: 5, callback: true, job: "job-1" });
}

function run(config) {
  const woken = call.resumed();
  if (!woken) return start(config);
  aws.s3PutObject(config.bucket, "copy", aws.s3GetObject(config.bucket, "original"), "text/plain");
  const scan = { service: "dynamodb", target: "DynamoDB_20120810.Scan" };
  const scanned = aws.callJson(scan, { TableName: config.table }, z.object({ Count: z.int() }));
  call.addOutputFile("name.txt", new Content(woken.state.name));
  const cause = woken.body?.grade ?? woken.id ?? woken.cause;
  return respond({
    size: woken.state.size,
    asset: record.current().asset.assetName,
    woken: cause,
    total: scanned.Count + config.count,
  });
}

export default plugin("tour", "1", {
  type: "tour",
  config: z
    .object({
      url: field.endpoint,
      signingKey: z.string(),
      bucket: field.bucket,
      table: field.destination("aws:dynamodb"),
      count: z.int().default(0),
    })
    .meta({ "x-trigger-step": true }),
  examples: [{ url: "https://hooks.example", signingKey: "00", bucket: "archive", table: "piers" }],
  run,
});
