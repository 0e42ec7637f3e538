# Three connectors in a chain: each starts on what the one before adds to the record.
---
kind: connector
metadata:
  name: describe-scans
  description: Makes a JSON description of each scan, which becomes a derived file
spec_version: v1
spec:
  direction: derive
  connectorConfig:
    s3Config: { bucketName: scratch }
    retry: { maxSeconds: 86400 }
    triggers:
      - resources: [file]
        events: [upload]
        filter: { fileExtensionFilter: [.xyz, .ply] }
        steps:
          - objectKey: "${invocation.id}/${file.name}.json"
            fieldMappings:
              - { source: file.path, target: scan }
              - { source: file.size, target: bytes }
              - { source: project.metadataAttributes.crs, target: crs }
            output:
              derivedFiles:
                - uri: "${response.s3Uri}"
---
kind: connector
metadata:
  name: publish-descriptions
  description: Copies each description to the public bucket, and notes where it went
spec_version: v1
spec:
  direction: publish
  connectorConfig:
    s3Config: { bucketName: published }
    retry: { maxSeconds: 86400 }
    triggers:
      - resources: [derivedFile]
        events: [upload]
        steps:
          - objectKey: "${asset.assetName}/${derivedFile.name}"
            bodyFromFile: { contentType: application/json }
            output:
              metadataAttributes:
                fieldMappings:
                  - { source: s3Uri, target: derivedFile.publishedAs }
---
kind: connector
metadata:
  name: publish-index
  description: Lists what has been published, once all of it has
spec_version: v1
spec:
  direction: publish
  connectorConfig:
    s3Config: { bucketName: published }
    retry: { maxSeconds: 86400 }
    triggers:
      - resources: [asset]
        events: [derivationComplete]
        dependsOn: [publish-descriptions]
        steps:
          - objectKey: "${asset.assetName}/index.json"
            fieldMappings:
              - { source: asset.assetName, target: title }
              - { source: "asset.derivedFiles[*].publishedAs", target: descriptions }
---
kind: template
metadata: { name: scans }
spec_version: v1
spec:
  permittedConnectorIds: [describe-scans, publish-descriptions, publish-index]
---
kind: project
metadata: { name: harbour }
spec_version: v1
spec:
  permittedTemplateIds: [scans]
  metadataAttributes: { crs: "EPSG:25832" }
