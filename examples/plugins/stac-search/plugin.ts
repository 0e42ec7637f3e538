import { z } from "zod";
import { call, done, field, http, log, plugin, respond, step } from "#stepwell";

const Page = z.object({
  features: z.array(z.object({ id: z.string() })),
  links: z.array(z.object({ rel: z.string(), href: z.url() })).default([]),
});

const search = step({
  type: "stacSearch",
  description: "Finds the items of a STAC catalogue that lie in a box. The response has `count` and `ids`.",
  config: z.object({
    catalogue: field.endpoint.describe("The catalogue's root. A next page on another origin is denied."),
    bbox: field.required.describe("`minX,minY,maxX,maxY`."),
    collection: field.required.optional().describe("The one collection to search."),
    pageSize: z.int().min(1).default(100).describe("How many items to ask for at a time."),
    maxPages: z.int().min(1).default(10).describe("How many pages to read at most."),
  }),
  examples: [{ catalogue: "https://stac.example/v1", bbox: "9.8,53.4,10,53.6" }],
  async run(config) {
    const query = new URLSearchParams({ bbox: config.bbox, limit: String(config.pageSize) });
    if (config.collection) query.set("collections", config.collection);
    let next: string | undefined = `${config.catalogue.replace(/\/$/, "")}/search?${query}`;
    const ids: string[] = [];
    for (let pages = 0; next && pages < config.maxPages; pages++) {
      const response: Response = await fetch(next, { headers: { accept: "application/geo+json" } });
      if (call.isDryRun()) return done;
      const page = await http.jsonOf(response, Page);
      ids.push(...page.features.map((feature) => feature.id));
      next = page.links.find((link) => link.rel === "next")?.href;
    }
    if (next) log.warn(`there are more than ${ids.length} items; raise \`maxPages\` to find them all`);
    return respond({ count: ids.length, ids });
  },
});

export default plugin("stac-search", "0.1.0", search);
