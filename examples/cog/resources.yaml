# Turns each uploaded GeoTIFF into a Cloud-Optimized GeoTIFF on Deadline Cloud, and publishes that.
# Put in your own farm, queue, roles and bucket, and then:
#
#   stepwell apply examples/cog/resources.yaml
#   stepwell asset upload examples/cog/job --project tools --template job-bundles
#   stepwell asset upload YOUR_FOLDER --project coast --template imagery
---
kind: connector
metadata:
  name: make-cogs
  description: Converts each GeoTIFF, and notes its size and CRS
spec_version: v1
spec:
  direction: derive
  connectorConfig:
    deadlineConfig:
      farmId: farm-0123456789abcdef0123456789abcdef
      queueId: queue-0123456789abcdef0123456789abcdef
      templateAsset: { projectId: tools, assetId: job }
      securityConfig:
        type: AssumeRole
        assumeRoleArn: arn:aws:iam::123456789012:role/SpatialDataManagementContentDerivation-Cogs
    retry: { maxSeconds: 86400 }
    triggers:
      - resources: [file]
        events: [upload]
        filter: { fileExtensionFilter: [.tif, .tiff] }
        deadlineJob:
          template: template.yaml
          parameters: { TileSize: "256:number" }
          output:
            derivedFiles:
              - filter: { fileExtensionFilter: .cog.tif }
            metadataAttributes:
              filter: { fileNameRegex: 'report\.json$' }
              fieldMappings:
                - { source: crs, target: asset.crs }
---
kind: connector
metadata:
  name: publish-cogs
  description: Copies each converted image to the public bucket
spec_version: v1
spec:
  direction: publish
  connectorConfig:
    s3Config:
      bucketName: published-imagery
      securityConfig:
        type: AssumeRole
        assumeRoleArn: arn:aws:iam::123456789012:role/SpatialDataManagementContentPublisher-Cogs
    retry: { maxSeconds: 86400 }
    triggers:
      - resources: [derivedFile]
        events: [upload]
        filter: { fileExtensionFilter: .cog.tif }
        steps:
          - objectKey: "${asset.assetId}/${derivedFile.name}"
            bodyFromFile: { contentType: image/tiff }
---
kind: template
metadata: { name: imagery }
spec_version: v1
spec:
  permittedConnectorIds: [make-cogs, publish-cogs]
---
kind: template
metadata: { name: job-bundles }
spec_version: v1
spec:
  permittedConnectorIds: []
---
kind: project
metadata: { name: coast }
spec_version: v1
spec:
  permittedTemplateIds: [imagery]
---
kind: project
metadata:
  name: tools
  description: Whoever can write here decides what the farm runs
spec_version: v1
spec:
  permittedTemplateIds: [job-bundles]
