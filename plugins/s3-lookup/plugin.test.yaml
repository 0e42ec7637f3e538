- name: gives the asset its record
  config:
    bucketName: surveys
    objectKey: piers.csv
    applyTo:
      resource: asset
      match: { source: name, target: asset.assetName }
      responseFieldMapping: [{ source: depth, target: "asset.depth:number" }]
  answers:
    - { to: "GET s3://surveys/piers.csv", body: "name;depth\nPier 3;9\nPier 4;12,5\n" }
  expect:
    record: { asset: { metadataAttributes: { depth: 12.5 } } }
