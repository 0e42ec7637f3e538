# Each night, the items of a STAC collection that have changed become assets, or update them.
---
kind: connector
metadata:
  name: nightly-pull
spec_version: v1
spec:
  direction: derive
  connectorConfig:
    restConfig: { apiBase: "http://127.0.0.1:8082" }
    retry: { maxSeconds: 21600 }
    triggers:
      - schedule: { cron: "0 2 * * *", timeZone: Europe/Berlin }
        bind: { project: imported }
        steps:
          - description: Read every page of what has changed
            method: POST
            path: /search
            body:
              collections: [harbour-surveys]
              limit: 100
              filter-lang: cql2-json
              # With >=, an item that shares the cursor's instant is not lost. Reading one twice changes nothing.
              filter:
                op: ">="
                args: [{ property: updated }, "${$state.since | default('1970-01-01T00:00:00Z')}"]
              sortby: [{ field: updated, direction: asc }, { field: id, direction: asc }]
            pagination: { type: link, items: features }
            responseFieldMapping: [{ source: features, target: $temp.items }]

          - forEach: { items: $temp.items }
            steps:
              - description: Make the item's asset, or update it
                stepType: transform
                input: "${item.properties}"
                jq: '{surveyed_at: .datetime, platform: (.platform // "unknown")}'
                output:
                  assets:
                    - assetTemplateIds: [catalogued]
                      templateId: catalogued
                      idempotencyKey: "${item.id}"
                      name: "${item.id}"
                      metadataAttributes:
                        surveyed_at: "${response.surveyed_at}"
                        platform: "${response.platform}"

          - description: Move the cursor, which is kept only if the whole run succeeds
            stepType: transform
            input: "${$temp.items}"
            jq: "{since: last.properties.updated}"
            responseFieldMapping: [{ source: since, target: $state.since }]
---
kind: template
metadata: { name: catalogued }
spec_version: v1
spec:
  permittedConnectorIds: [nightly-pull]
---
kind: project
metadata: { name: imported }
spec_version: v1
spec:
  permittedTemplateIds: [catalogued]
