- name: gives the asset its record
  config:
    tableName: piers
    partitionKey: name
    applyTo:
      resource: asset
      match: { source: name, target: asset.assetName }
      responseFieldMapping: [{ source: depth, target: "asset.depth:number" }]
  answers:
    - body: { Item: { name: { S: Pier 4 }, depth: { N: "12.5" } } }
  expect:
    record: { asset: { metadataAttributes: { depth: 12.5 } } }
