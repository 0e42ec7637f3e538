import { z } from "zod";
import {
  aws,
  Content,
  Decoder,
  entries,
  Failure,
  field,
  log,
  Problem,
  plugin,
  records,
  Socket,
} from "#stepwell/source";

function take(self, line) {
  const [, number, index, payload] = /^(\d+) (\d+) (.*)$/s.exec(line) ?? [];
  const decoder = self.decoders[index];
  if (!decoder) throw Failure.permanent("UnexpectedAnswer", "the feed has sent something else than a line");
  self.owesAnswer = true;
  if (Number(number) <= self.last) return;
  self.last = Number(number);
  const [mapping, metadata] = [Number(index), { number: self.last }];
  if (payload === "sealed") records.setAside(payload, "it is sealed; send it open", { mapping });
  else if (payload === "blank") records.emit({ id: 0 }, { mapping, metadata });
  else decoder.emitMessage(`line ${number}`, payload, metadata);
}

/** Each read gives whole lines of `NUMBER MAPPING PAYLOAD`. */
const lines = {
  type: "lines",
  properties: z.object({ hostname: field.tcpHost, topic: z.string(), format: z.string().optional() }),
  examples: [{ hostname: "feed.example", port: "7000", topic: "a" }],
  metadata: { number: "BIGINT NOT NULL" },
  sharedInstance: true,
  exactlyOnce: true,
  open: ({ id, properties, mappings, state }) => ({
    id,
    hostname: properties.hostname,
    topics: mappings.map((each) => each.properties.topic),
    decoders: mappings.map(({ format }, mapping) => new Decoder(format, { mapping })),
    last: state ?? 0,
  }),
  poll(self) {
    if (!self.socket) {
      self.socket = Socket.connect(self.hostname);
      self.socket.wakeOnData();
      self.socket.keepAlive("PING\n", 30_000);
      self.socket.send(`SUB ${self.topics.join(",")}\n`);
    }
    // Three polls would pass the limit on handles, if each one's were not closed after it.
    for (let count = 0; count < 400; count++) new Content("");
    const bytes = self.socket.readWithin(0);
    if (!bytes) throw self.socket.closedFailure();
    for (const line of new TextDecoder().decode(bytes).split("\n").filter(Boolean)) take(self, line);
    records.setLag({ records: 7 });
    records.setLagBytes(5_000_000_000);
    entries.append("all", `${self.last},`);
    entries.set("last", `${self.last}`);
    const kept = ["all", "none", "last"].map((name) => new TextDecoder().decode(entries.get(name)));
    log.info(`kept ${kept.join("|")}.`);
    return { state: self.last, waitMs: 1000 };
  },
  committed(self, state) {
    if (self.owesAnswer) self.socket.send(`ACK ${state}\n`);
    self.owesAnswer = false;
  },
  check(self) {
    Socket.connect(self.hostname);
    return [new Problem("topic", `there is no topic ${self.topics[0]}`, "make it")];
  },
  discover(_, next) {
    const fields = [{ name: "id", type: "BIGINT NOT NULL" }];
    const resource = { specifier: { topic: next ?? "first" }, fields, primaryKey: ["id"], isChangeStream: true };
    return { resources: [resource], next: next ? undefined : "second" };
  },
  forget: (self) => Socket.connect(self.hostname).send(`DROP ${self.id}\n`),
};

/** Each object is a split, which waits for the one before. */
const files = {
  type: "files",
  properties: z.object({ bucket: field.bucket, format: z.string().optional() }),
  examples: [{ bucket: "archive", format: "csv" }],
  awsOperations: ["s3:GetObject", "s3:ListBucket"],
  state: z.int(),
  exactlyOnce: true,
  open: ({ properties, split, format, state }) => ({
    bucket: properties.bucket,
    split,
    decoder: new Decoder(format),
    count: state ?? 0,
  }),
  listSplits(self, known) {
    for (const { id, hasEnded, state } of known) {
      if (hasEnded) log.info(`${id} had ${state} records`);
    }
    const add = aws.s3ListObjects(self.bucket).map(({ key, etag }, index, objects) => {
      return { id: key, spec: { etag }, after: index > 0 ? [objects[index - 1].key] : [] };
    });
    return { add: add.reverse() };
  },
  poll(self) {
    if (self.split && !self.hasStarted) {
      self.decoder.start(self.split.id, aws.s3OpenObject(self.bucket, self.split.id, self.split.spec.etag));
      self.decoder.skip(self.count);
      self.hasStarted = true;
    }
    const emitted = self.decoder.emit(2);
    self.count += emitted ?? 0;
    return { state: self.count, waitMs: emitted === undefined ? null : 0 };
  },
};

export default plugin("tour", "1", lines, files);
