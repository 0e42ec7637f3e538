# A vendor reports on a scan that it has checked, and the result goes onto the asset.
# It posts to /v1/hooks/vendor-results, and signs as Standard Webhooks describes.
---
kind: secret
metadata: { name: vendor-signing-key }
spec_version: v1
spec: { value_env_var: VENDOR_SIGNING_KEY }
---
kind: connector
metadata:
  name: vendor-results
spec_version: v1
spec:
  direction: derive
  connectorConfig:
    triggers:
      - webhook:
          verify: { type: standard, secretArn: "stepwell:vendor-signing-key" }
        filter:
          webhook: { body.type: check.completed }
        bind: { project: inspections, asset: "${webhook.body.data.reference}" }
        steps:
          - description: Note the result on the asset
            stepType: transform
            input: "${webhook.body.data}"
            jq: '{verdict: (if .defects == [] then "passed" else "failed" end), defects: (.defects | length)}'
            responseFieldMapping:
              - { source: verdict, target: asset.check }
              - { source: defects, target: "asset.defects:number" }
---
kind: template
metadata: { name: checked }
spec_version: v1
spec:
  permittedConnectorIds: [vendor-results]
---
kind: project
metadata: { name: inspections }
spec_version: v1
spec:
  permittedTemplateIds: [checked]
