// The least that does the job in Node.js.
import { Agent, createServer, request } from "node:http";

const agent = new Agent({ keepAlive: true });

createServer((incoming, answer) => {
  const chunks = [];
  incoming.on("data", (chunk) => chunks.push(chunk));
  incoming.on("end", () => {
    const event = JSON.parse(Buffer.concat(chunks));
    const mapped = {};
    for (let field = 0; field < 10; field++) mapped[`mapped${field}`] = event.metadataAttributes[`field${field}`];
    const options = { method: "POST", agent, headers: { "content-type": "application/json" } };
    request(`http://${process.env.RECEIVER}/${event.assetName}`, options, (response) => {
      response.resume();
      answer.writeHead(response.statusCode).end();
    }).end(JSON.stringify(mapped));
  });
}).listen(process.env.PORT, "127.0.0.1");
